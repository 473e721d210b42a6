"""The controller and the ``nsdp`` command. Only ``nsdp_ryu.app`` is public, for ``ryu-manager``."""

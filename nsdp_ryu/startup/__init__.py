"""The two ways to start the app: by ``nsdp controller``, and under the framework's own manager."""

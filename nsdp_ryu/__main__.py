"""``python -m nsdp_ryu`` is the ``nsdp`` command."""

import sys

from nsdp_ryu.cli import main

sys.exit(main())

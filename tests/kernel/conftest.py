"""Collect these tests only where the kernel's datapath is asked for, as ``scripts/test-kernel`` does."""

import os

collect_ignore_glob = [] if os.environ.get("NSDP_DATAPATH") == "kernel" else ["test_*.py"]

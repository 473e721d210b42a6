"""Fills the cache of the solver's kernels, beside the solver's process. It ends when its input closes."""

from __future__ import annotations

import os
import threading

from solver.methods import warm_up


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    os.nice(10)  # the kernels that a waiting plan needs come first
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warm_up()

"""A VNF's log, of bounded size.

Run as a script, this copies its input to a log. It then lives as long as the VNF does, whatever becomes of
the controller, so it imports nothing of the package.
"""

from __future__ import annotations

import contextlib
import os
import sys

_KEPT_BYTES = 2**20


def trim_log(path: str | os.PathLike[str], slack: int = 0) -> int:
    """Cut a log down to its end once it is more than ``slack`` too long, and return its length."""
    try:
        with open(path, "r+b") as file:
            length = file.seek(0, os.SEEK_END)
            if length <= _KEPT_BYTES + slack:
                return length
            file.seek(length - _KEPT_BYTES)
            end = file.read(_KEPT_BYTES)
            file.seek(0)
            return file.truncate(file.write(end))
    except FileNotFoundError:
        return 0


if __name__ == "__main__":
    while output := os.read(0, 2**16):
        with contextlib.suppress(OSError):  # a full disk must not end the VNF by breaking its pipe
            trim_log(sys.argv[1], slack=_KEPT_BYTES - len(output))
            with open(sys.argv[1], "ab") as log:
                log.write(output)

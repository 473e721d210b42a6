"""Writes the files that commands produce."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from solver.errors import InputError
from solver.scenario.wording import printable


def save(data: bytes, path: Path) -> None:
    """Replace ``path`` in one step, so that a failure leaves what was there."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".nsdp-") as folder:
            draft = Path(folder, target.name)
            draft.write_bytes(data)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{printable(str(path))}: cannot write it: {error.strerror}") from None

"""Running another program to its end, with a time limit and a one-line account of any failure."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from nsdp_ryu.drivers.instruction import DriverError

_LONGEST_EXCERPT = 300


def run_program(
    argv: Sequence[str],
    stdin: str | IO[bytes] = "",
    *,
    timeout: float = 60.0,
    folder: Path | None = None,
    name: str = "",
) -> str:
    """Return what ``argv`` prints. Errors call it ``name``, where it is wrapped in another program."""
    name = name or argv[0]
    pipe = subprocess.PIPE
    source, text = (pipe, stdin.encode()) if isinstance(stdin, str) else (stdin, None)
    try:
        process = subprocess.Popen(
            argv, stdin=source, stdout=pipe, stderr=pipe, cwd=folder, start_new_session=True
        )
    except (OSError, ValueError) as error:
        raise DriverError(f"cannot run {name}: {getattr(error, 'strerror', error)}") from None
    with process:
        try:
            output, errors = process.communicate(text, timeout)
        except subprocess.TimeoutExpired:
            # The whole group, or a script's children would carry on beside the next try.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise DriverError(f"{name} did not finish in {timeout:g} s") from None
    if process.returncode:
        raise DriverError(f"{name} failed with status {process.returncode}: {excerpt(errors or output)}")
    return output.decode(errors="replace")


def excerpt(output: bytes) -> str:
    """Return the end of ``output``, where programs say what went wrong, as one printable line."""
    text = output[-10 * _LONGEST_EXCERPT :].decode(errors="replace")
    # nft underlines the mistake, which means nothing once the lines are joined.
    words = [word for word in text.split() if word.strip("^~")]
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(words))
    return ("..." + line[-_LONGEST_EXCERPT:] if len(line) > _LONGEST_EXCERPT else line) or "no message"

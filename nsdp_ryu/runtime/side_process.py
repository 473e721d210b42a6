"""A Python process beside the controller, for work that would block its event loop."""

from __future__ import annotations

import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import nsdp_ryu
from nsdp_ryu.framework import hub
from nsdp_ryu.runtime.pipe import Pipe


class SideProcess:
    """Runs a module. It ends by itself when the controller goes, however that happens.

    The callbacks run on a thread of their own.
    """

    def __init__(self, module: str, received: Callable[[Any, list[Any]], None], ended: Callable[[int], None]):
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", module, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                cwd=_working_folder(),
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
        self._pipe = Pipe(self._socket)
        self._outgoing = hub.Queue()
        hub.spawn(self._send_loop)
        hub.spawn(self._receive_loop, received, ended)

    def send(self, head: object, rows: Sequence[object] = ()) -> None:
        self._outgoing.put((head, rows))

    def kill(self) -> None:
        self._process.kill()

    def _send_loop(self) -> None:
        while (message := self._outgoing.get()) is not None:
            with suppress(OSError):  # the receiving side reports that it has ended
                self._pipe.send(*message)
        self._socket.close()

    def _receive_loop(self, received: Callable[[Any, list[Any]], None], ended: Callable[[int], None]) -> None:
        for head, rows in self._pipe:
            received(head, rows)
        self._outgoing.put(None)
        while self._process.poll() is None:
            hub.sleep(0.01)
        ended(self._process.returncode)


def _working_folder() -> Path:
    """``python -m`` imports from this folder first, so it must hold no ``solver.py`` of the user's."""
    root = Path(nsdp_ryu.__file__).parents[1]
    # Installed packages are found anyway, and must not come twice or before the standard library.
    return root.parent if root.name in ("site-packages", "dist-packages") else root

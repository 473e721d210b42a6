"""The process for calls that block: the VNF drivers, and reading an edited scenario."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Union

from nsdp_ryu.control import events
from nsdp_ryu.control.actions import Instruct, ListVnfs
from nsdp_ryu.drivers import make_driver
from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.runtime.pipe import Pipe
from nsdp_ryu.runtime.source import Source
from solver.errors import InputError

Chore = Union[Instruct, ListVnfs, Source]

_driver = cache(make_driver)


def perform(chore: Chore, folder: Path) -> events.Event:
    if isinstance(chore, Source):
        return events.Reload(replace(chore.load(), demands=()))
    driver = _driver(chore.settings, folder)
    if isinstance(chore, ListVnfs):
        return events.Listed(driver.running())
    return events.Instructed(chore.instruction, driver.apply(chore.instruction))


def failure(chore: Chore, error: str) -> events.Event:
    if isinstance(chore, Source):
        return events.ReloadRefused(error)
    if isinstance(chore, ListVnfs):
        return events.Listed(error=error)
    return events.Instructed(chore.instruction, error=error)


def main() -> None:
    pipe, lock = Pipe.to_parent(), threading.Lock()

    def answer(number: int, chore: Chore, folder: Path) -> None:
        try:
            event = perform(chore, folder)
        except (DriverError, InputError) as error:
            event = failure(chore, str(error))
        except Exception as error:
            event = failure(chore, f"{type(error).__name__}: {error}")
        with lock, suppress(ConnectionError):
            pipe.send((number, event))

    pool = ThreadPoolExecutor(max_workers=32)
    for request, _ in pipe:
        pool.submit(answer, *request)
    # The controller has gone. Calls under way finish, so that its successor finds whole instances.
    pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()

"""The process for calls that block: the VNF drivers, and reading an edited scenario."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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

DriverCall = Union[Instruct, ListVnfs, Source]

_driver = cache(make_driver)


def perform(call: DriverCall, folder: Path) -> events.Event:
    if isinstance(call, Source):
        return events.Reload(call.load())
    driver = _driver(call.settings, folder)
    if isinstance(call, ListVnfs):
        return events.Listed(driver.running())
    if call.instruction.action == "update":
        return events.Instructed(call.instruction, updated=driver.update(call.instruction))
    return events.Instructed(call.instruction, driver.apply(call.instruction))


def failure(call: DriverCall, error: str) -> events.Event:
    if isinstance(call, Source):
        return events.ReloadRefused(error)
    if isinstance(call, ListVnfs):
        return events.Listed(error=error)
    return events.Instructed(call.instruction, error=error)


def main() -> None:
    pipe, lock = Pipe.to_parent(), threading.Lock()

    def answer(number: int, call: DriverCall, folder: Path) -> None:
        try:
            event = perform(call, folder)
        except (DriverError, InputError) as error:
            event = failure(call, str(error))
        except Exception as error:
            event = failure(call, f"{type(error).__name__}: {error}")
        with lock, suppress(ConnectionError):
            pipe.send((number, event))

    pool = ThreadPoolExecutor(max_workers=32)
    for request, _ in pipe:
        pool.submit(answer, *request)
    # The controller has gone. Calls under way finish, so that its successor finds whole instances.
    pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()

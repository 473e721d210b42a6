"""Drivers turn placement instructions into running VNFs."""

from __future__ import annotations

from pathlib import Path

from nsdp_ryu.drivers.external import CommandDriver, WebhookDriver
from nsdp_ryu.drivers.instruction import Driver
from nsdp_ryu.drivers.netns import NetnsDriver
from nsdp_ryu.drivers.static import StaticDriver
from solver.settings import ControllerSettings


def make_driver(settings: ControllerSettings, folder: Path) -> Driver:
    """Return the driver that ``settings`` name. The user's commands run in ``folder``."""
    if settings.driver == "netns":
        return NetnsDriver(folder, settings.driver_timeout)
    if settings.driver == "command":
        return CommandDriver(settings, folder)
    if settings.driver == "webhook":
        return WebhookDriver(settings)
    return StaticDriver()

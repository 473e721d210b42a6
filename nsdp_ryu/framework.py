"""Chooses between Ryu and its fork os-ken: whichever loaded the app, or else Ryu if it is installed.

Import this before anything that uses sockets or threads, because eventlet must patch them first.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
import warnings
from typing import Any

_LOADED_BY = [name for name in ("ryu", "os_ken") if f"{name}.base.app_manager" in sys.modules]
NAME = _LOADED_BY[0] if _LOADED_BY else "ryu" if importlib.util.find_spec("ryu") else "os_ken"


def module(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet's notice of its own deprecation
        return importlib.import_module(f"{NAME}.{name}")


hub = module("lib.hub")
GREEN = hasattr(hub, "eventlet")  # or else real threads, as in os-ken 5
if GREEN and not _LOADED_BY:
    hub.eventlet.monkey_patch()  # os-ken's own hub.patch() would leave sockets blocking
if NAME == "ryu":
    # Ryu imports this marker, which eventlet dropped in 0.30.3. Only Ryu's web sockets use it.
    vars(sys.modules["eventlet.wsgi"]).setdefault("ALREADY_HANDLED", object())

app_manager = module("base.app_manager")
handler = module("controller.handler")
ofp_event = module("controller.ofp_event")
ofp = module("ofproto.ofproto_v1_3")
parser = module("ofproto.ofproto_v1_3_parser")
App: Any = getattr(app_manager, "RyuApp", None) or app_manager.OSKenApp

"""The Ryu app: ``NSDP_CONFIG=scenario.yaml ryu-manager nsdp_ryu.app``."""

from __future__ import annotations

from nsdp_ryu.framework import App, handler, hub, ofp, ofp_event  # isort: split

from typing import Any

from nsdp_ryu.runtime.runner import Runner
from nsdp_ryu.startup.hosted import prepare
from nsdp_ryu.web.server import WebServer

_ANSWERS = [
    ofp_event.EventOFPAggregateStatsReply,
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPGroupStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPMeterStatsReply,
    ofp_event.EventOFPPortDescStatsReply,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
]


class Nsdp(App):
    """Passes the switches' messages to the control loop."""

    OFP_VERSIONS = [ofp.OFP_VERSION]  # noqa: RUF012 (the framework's name and type)

    def __init__(self, *args: Any, **contexts: Any) -> None:
        super().__init__(*args, **contexts)
        parts: tuple[Runner, WebServer] = contexts.get("nsdp") or prepare()
        self._runner, self._web = parts

    def start(self) -> None:
        super().start()
        self.threads.append(hub.spawn(self._runner.run, lambda: self.is_active))
        hub.spawn(self._web.serve_forever)

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        sessions, connected = self._runner.sessions, event.state == handler.MAIN_DISPATCHER
        self._runner.post(sessions.connected if connected else sessions.disconnected, event.datapath)

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        event.msg.datapath.table_count = event.msg.n_tables  # the framework does not keep it

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        if self._runner.admits(event.msg):
            self._runner.post(self._runner.sessions.received, event.msg)

    @handler.set_ev_cls(_ANSWERS, handler.MAIN_DISPATCHER)
    def _answer(self, event: Any) -> None:
        self._runner.post(self._runner.sessions.received, event.msg)

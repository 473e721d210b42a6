"""The flows and buckets that carry labels, and the way back from them to the labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nsdp_ryu.rules.actions import Action, Output, PopVlan, PushVlan, Resubmit, SetField
from nsdp_ryu.rules.tables import (
    DELIVER,
    HOP,
    INTERNAL,
    LABEL,
    MARK,
    PORT,
    SEND,
    VISIT,
    ZONE_OUT,
    Admit,
    HopTable,
)
from nsdp_ryu.rules.values import CONTROLLER, IN_PORT, VLAN_PRESENT, Bucket, Flow, Label

# A switch silently drops a packet that is sent to the port it came in by. After this, no port is that one.
FORGET_IN_PORT = SetField("in_port", CONTROLLER)


def label_flow(rule: Label) -> Flow:
    """Return a label rule as an ordinary flow entry."""
    if rule.tagged_in:
        flow = Admit.LABEL.flow(rule.dpid, {"in_port": rule.in_port, "vlan_vid": VLAN_PRESENT | rule.label})
    else:
        flow = HopTable.LABEL.flow(rule.dpid, {PORT: rule.in_port, LABEL: rule.label})
    if rule.out_port and rule.tagged_out:
        if not rule.tagged_in:
            actions = (FORGET_IN_PORT, PushVlan(), _set_tag(rule.out_label))
            return flow._replace(actions=actions, output=rule.out_port)
        output = IN_PORT if rule.out_port == rule.in_port else rule.out_port
        return flow._replace(actions=(_set_tag(rule.out_label),), output=output)

    steps: list[Action] = [PopVlan()] if rule.tagged_in else []
    if rule.mark:
        steps.append(SetField(MARK, rule.mark))
    if rule.out_port:
        steps += SetField(LABEL, rule.out_label), SetField(PORT, rule.out_port), SetField(VISIT, rule.visit)
    onward = SEND if rule.out_port else ZONE_OUT if rule.mark else DELIVER
    if onward > flow.table:
        return flow._replace(actions=tuple(steps), goto=onward)
    return flow._replace(actions=(*steps, Resubmit(onward)))


def read_label(flow: Flow) -> Label | None:
    """Return the label rule that a flow entry is, if it is one."""
    match = Admit.LABEL.match_of(flow) or HopTable.LABEL.match_of(flow)
    if not match:
        return None
    tagged_in, written = flow.table != HOP, written_fields(flow.actions)
    in_port, label = (match.get(name) for name in (("in_port", "vlan_vid") if tagged_in else (PORT, LABEL)))
    if not (isinstance(in_port, int) and isinstance(label, int)):
        return None
    rule = Label(flow.dpid, in_port, label & ~VLAN_PRESENT, tagged_in=tagged_in, mark=written.get(MARK, 0))
    if PORT in written:
        onward = {"out_label": written.get(LABEL, 0), "visit": written.get(VISIT, 0)}
        return rule._replace(out_port=written[PORT], tagged_out=False, **onward)
    out_port = in_port if flow.output == IN_PORT else flow.output or 0
    return rule._replace(out_port=out_port, out_label=written.get("vlan_vid", 0) & ~VLAN_PRESENT)


def label_bucket(port: int, label: int, weight: int = 1) -> Bucket:
    """Return the bucket that starts a route: it gives a packet its first label, and sends it on."""
    if port == INTERNAL:
        return Bucket((SetField(LABEL, label), SetField(PORT, INTERNAL), Resubmit(HOP)), None, weight)
    return Bucket((PushVlan(), _set_tag(label), Output(port)), port, weight)


def sent_label(bucket: Bucket) -> tuple[int, int]:
    """Return the port that a bucket sends to and the label that it gives, each 0 if it has none."""
    written = written_fields(bucket.actions)
    port = next((a.port for a in bucket.actions if isinstance(a, Output)), written.get(PORT, 0))
    return port, written.get("vlan_vid", written.get(LABEL, 0)) & ~VLAN_PRESENT


def written_fields(actions: Sequence[Action]) -> dict[str, Any]:
    return {action.field: action.value for action in actions if isinstance(action, SetField)}


def _set_tag(label: int) -> SetField:
    return SetField("vlan_vid", VLAN_PRESENT | label)

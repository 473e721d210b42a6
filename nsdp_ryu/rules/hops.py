"""The actions that label rules and buckets stand for, and the way back from actions to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nsdp_ryu.rules.actions import Action, Output, PopVlan, PushVlan, Resubmit, SetField
from nsdp_ryu.rules.tables import CHOSEN, HOP, INTERNAL, LABEL, MARK, PORT, SEND, VISIT, ZONE_OUT
from nsdp_ryu.rules.values import (
    ADMIT,
    CONTROLLER,
    DELIVER,
    IN_PORT,
    LABEL_PRIORITY,
    VLAN_PRESENT,
    Bucket,
    Flow,
    Label,
    fields,
)

# A switch silently drops a packet that is sent to the port it came in by. After this, no port is that one.
FORGET_IN_PORT = SetField("in_port", CONTROLLER)


def label_flow(rule: Label) -> Flow:
    """Return a label rule as an ordinary flow entry."""
    if rule.tagged_in:
        table, match = ADMIT, fields(in_port=rule.in_port, vlan_vid=VLAN_PRESENT | rule.label)
    else:
        table, match = HOP, fields(**{PORT: rule.in_port, LABEL: rule.label})
    flow = Flow(rule.dpid, table, LABEL_PRIORITY, match)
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
    if onward > table:
        return flow._replace(actions=tuple(steps), goto=onward)
    return flow._replace(actions=(*steps, Resubmit(onward)))


def read_label(flow: Flow) -> Label | None:
    """Return the label rule that a flow entry is, if it is one."""
    if flow.table not in (ADMIT, HOP) or flow.priority != LABEL_PRIORITY:
        return None
    match, written = dict(flow.match), written_fields(flow.actions)
    tagged_in = flow.table == ADMIT
    in_port, label = (match.get(name) for name in (("in_port", "vlan_vid") if tagged_in else (PORT, LABEL)))
    if not (isinstance(in_port, int) and isinstance(label, int)):
        return None
    rule = Label(flow.dpid, in_port, label & ~VLAN_PRESENT, tagged_in=tagged_in, mark=written.get(MARK, 0))
    if PORT in written:
        onward = {"out_label": written.get(LABEL, 0), "visit": written.get(VISIT, 0)}
        return rule._replace(out_port=written[PORT], tagged_out=False, **onward)
    out_port = in_port if flow.output == IN_PORT else flow.output or 0
    return rule._replace(out_port=out_port, out_label=written.get("vlan_vid", 0) & ~VLAN_PRESENT)


def bucket_actions(bucket: Bucket) -> tuple[Action, ...]:
    """Return a bucket's actions. A switch takes them as a set, with one output or resubmit at most."""
    if bucket.mark:
        return SetField(MARK, bucket.mark), Resubmit(CHOSEN)
    if bucket.port == INTERNAL:
        return SetField(LABEL, bucket.label), SetField(PORT, INTERNAL), Resubmit(HOP)
    return PushVlan(), _set_tag(bucket.label), Output(bucket.port)


def watched_port(bucket: Bucket) -> int | None:
    """Return the port without which the switch is to leave a bucket out."""
    return None if bucket.mark or bucket.port == INTERNAL else bucket.port


def read_bucket(actions: Sequence[Action], weight: int) -> Bucket:
    written = written_fields(actions)
    port = next((action.port for action in actions if isinstance(action, Output)), written.get(PORT, 0))
    label = written.get("vlan_vid", written.get(LABEL, 0)) & ~VLAN_PRESENT
    return Bucket(port, label, weight, written.get(MARK, 0))


def written_fields(actions: Sequence[Action]) -> dict[str, Any]:
    return {action.field: action.value for action in actions if isinstance(action, SetField)}


def _set_tag(label: int) -> SetField:
    return SetField("vlan_vid", VLAN_PRESENT | label)

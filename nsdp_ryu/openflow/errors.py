"""Puts a switch's errors into words, and tells from them what it lacks."""

from __future__ import annotations

from typing import Any

from nsdp_ryu.framework import ofp
from nsdp_ryu.install.table import Change
from nsdp_ryu.rules.features import Feature, needed_by

_NO_SUCH_TABLE = {
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID),
    (ofp.OFPET_BAD_INSTRUCTION, ofp.OFPBIC_BAD_TABLE_ID),
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TABLE_ID),
}
_NO_SELECT = {
    (ofp.OFPET_GROUP_MOD_FAILED, code)
    for code in (
        ofp.OFPGMFC_BAD_TYPE,
        ofp.OFPGMFC_INVALID_GROUP,
        ofp.OFPGMFC_WEIGHT_UNSUPPORTED,
        ofp.OFPGMFC_WATCH_UNSUPPORTED,
    )
}
_BY_CODE = {
    **dict.fromkeys(_NO_SUCH_TABLE, "it has too few flow tables"),
    **dict.fromkeys(_NO_SELECT, "it does not support this kind of group"),
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL): "its flow table is full",
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_EPERM): "it does not permit the change",
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS): "its group table is full",
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS): "too many buckets; lower controller.buckets",
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE): "another controller is its master",
    (ofp.OFPET_BAD_MATCH, ofp.OFPBMC_BAD_MASK): "it cannot match a field under a mask",
}
_BY_TYPE = {
    ofp.OFPET_BAD_REQUEST: "it does not support the request",
    ofp.OFPET_BAD_ACTION: "it does not support an action",
    ofp.OFPET_BAD_INSTRUCTION: "it does not support an instruction",
    ofp.OFPET_BAD_MATCH: "it does not support a match field",
    ofp.OFPET_FLOW_MOD_FAILED: "it cannot hold the flow",
    ofp.OFPET_GROUP_MOD_FAILED: "it cannot hold the group",
    ofp.OFPET_METER_MOD_FAILED: "it cannot hold the meter",
}


def describe(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return f"experimenter error {error.exp_type} of {error.experimenter:#x}"
    words = _BY_CODE.get((error.type, error.code)) or _BY_TYPE.get(error.type, "an error")
    return f"{words} ({ofp.ofp_error_code_to_str(error.type, error.code).partition('(')[0]})"


def missing_feature(change: Change, error: Any) -> Feature | None:
    """Return the feature for want of which a switch refused a change, if the error shows one."""
    code, needs = (error.type, getattr(error, "code", None)), needed_by(change.rule)
    if Feature.SELECT_GROUPS in needs and code in _NO_SELECT:
        return Feature.SELECT_GROUPS
    if Feature.CONNTRACK in needs:
        return None  # the control loop judges that lack
    if Feature.MASKED_PORTS in needs and error.type == ofp.OFPET_BAD_MATCH:
        return Feature.MASKED_PORTS
    return Feature.TABLES if Feature.TABLES in needs and code in _NO_SUCH_TABLE else None

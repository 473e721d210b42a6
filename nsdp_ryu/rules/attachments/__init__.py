"""The ways in which a VNF can be plugged in. Other code asks an attachment what it needs to know."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nsdp_ryu.rules.attachments.base import Attachment, Failure
from nsdp_ryu.rules.attachments.bridge import Bridge
from nsdp_ryu.rules.attachments.nat import Nat
from nsdp_ryu.rules.attachments.router import Router
from nsdp_ryu.rules.attachments.tagged import Tagged
from nsdp_ryu.rules.attachments.tap import Tap
from solver.model import Function

__all__ = ["Attachment", "Failure", "attachment_type", "cut_of"]

_BY_MODE: dict[str, type[Attachment]] = {"tagged": Tagged, "bridge": Bridge, "router": Router, "tap": Tap}


def attachment_type(function: Function | None) -> type[Attachment]:
    """Return how a function's instances are attached. Of one that a reload removed, nothing is known."""
    if function is None:
        return Tagged
    return Nat if function.addresses else _BY_MODE[function.mode]


def cut_of(chain: Sequence[str], functions: Mapping[str, Function]) -> int:
    """Return how many functions lead up to the first that ends a segment, that one included, or 0."""
    ends = (attachment_type(functions.get(name)).ends_segment for name in chain)
    return next((position for position, ends_here in enumerate(ends, 1) if ends_here), 0)

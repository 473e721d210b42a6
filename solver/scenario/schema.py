"""The JSON Schema of a scenario file, for editors to complete and check it with.

It covers keys, types and ranges. What depends on other parts of the file, such as whether a node
exists, is left to the reader.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from solver.plan import METHODS
from solver.scenario.functions import KINDS, MODES
from solver.scenario.matches import PROTOCOLS
from solver.scenario.reader import VERSION
from solver.scenario.services import MAX_CHAIN_LENGTH, MAX_SERVICES
from solver.scenario.values import MAX_NAME_LENGTH, MAX_NUMBER
from solver.settings import ControllerSettings

Schema = dict[str, Any]

_DAY = 86400
# YAML 1.1 parsers take 1e3 for text, and YAML 1.2 parsers 1_000.
_NUMBER_AS_TEXT = r"^\+?[0-9_]*\.?[0-9_]+([eE][-+]?[0-9]+)?$"
_WHOLE_AS_TEXT = r"^([0-9_]+|0[xX][0-9a-fA-F]+)$"
_SUBNET = r"^([0-9]{1,3}(\.[0-9]{1,3}){3}(/[0-9.]+)?|[0-9a-fA-F.]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$"


def scenario_schema() -> Schema:
    """Return the schema, in draft 7, which editors support best."""
    sections = {
        "version": _key({"enum": [VERSION, str(VERSION)]}, "The format's version.", VERSION),
        "flow_unit": _key(_BIT_RATE, "What a rate of 1 is on the wire, in bits per second.", "1 Mbps"),
        "resources": _key(_word(("fractional", "integer")), "integer pays for whole units.", "fractional"),
        "nodes": _key(_list({"anyOf": [_NAME, _node()]}, minItems=1), "The switches."),
        "link_defaults": _key(_object(_link_attributes()), "For listed and discovered links alike."),
        "links": _key(_list(_link()), "The cables between switches."),
        "functions": _key(_by_name(_function()), "The network functions, by name."),
        "services": _key(
            _by_name(_service(), maxProperties=MAX_SERVICES),
            "The chains, by name. The first service whose match fits a packet takes it.",
        ),
        "demands": _key(_list(_demand()), "The traffic to plan for. The controller measures its own."),
        "controller": _key(_controller(), "How the controller behaves. Times are in seconds."),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "nsdp-ryu scenario",
        "description": "A network, its service chains and the demand for them.",
        **_object(sections, required=["nodes"]),
    }


def _number(low: float = 0, high: float = MAX_NUMBER, **limits: float) -> Schema:
    return {
        "type": ["number", "string"],
        "minimum": low,
        "maximum": high,
        "pattern": _NUMBER_AS_TEXT,
        **limits,
    }


def _whole(low: int, high: int, pattern: str = _WHOLE_AS_TEXT) -> Schema:
    return {"type": ["integer", "string"], "minimum": low, "maximum": high, "pattern": pattern}


def _any_case(words: Iterable[str]) -> Schema:
    spellings = (
        "".join(f"[{letter}{letter.upper()}]" if letter.isalpha() else letter for letter in word)
        for word in words
    )
    return {"type": "string", "pattern": f"^({'|'.join(spellings)})$"}


def _word(words: Iterable[str]) -> Schema:
    """Editors offer the ``enum``; the pattern lets any case pass, as the reader does."""
    return {"anyOf": [{"enum": list(words)}, _any_case(words)]}


def _list(item: Schema, **limits: int) -> Schema:
    return {"type": "array", "items": item, **limits}


def _one_or_more(item: Schema, **limits: int) -> Schema:
    return {"anyOf": [_list(item, **limits), item]}


def _by_name(entry: Schema, **limits: int) -> Schema:
    # An empty list passes for an empty mapping, and a name alone for an entry with every default.
    blank = _or_blank(entry) if entry["type"] == "object" and "required" not in entry else entry
    return {"type": ["object", "array"], "maxItems": 0, "additionalProperties": blank, **limits}


def _object(keys: dict[str, Schema], required: Iterable[str] = ()) -> Schema:
    properties = {key: schema if key in required else _or_blank(schema) for key, schema in keys.items()}
    schema: Schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return {**schema, "required": list(required)} if required else schema


def _or_blank(schema: Schema) -> Schema:
    """Allow a key with no value, which stands for its default."""
    if "anyOf" in schema:
        return {**schema, "anyOf": [*schema["anyOf"], {"type": "null"}]}
    if "enum" in schema:
        return {**schema, "enum": [*schema["enum"], None]}
    types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    return {**schema, "type": [*types, "null"]}


def _key(schema: Schema, description: str, default: Any = None) -> Schema:
    return {"description": description, **schema, **({} if default is None else {"default": default})}


# A name is always text to the reader, but an editor sees 7 as a number and NO as a boolean.
_NAME: Schema = {"type": ["string", "number", "boolean"], "minLength": 1, "maxLength": MAX_NAME_LENGTH}
_TEXT: Schema = {"type": ["string", "number", "boolean"]}
_TRUTH = {
    "anyOf": [{"type": "boolean"}, _any_case(("true", "false", "yes", "no", "on", "off")), _whole(0, 1)]
}
_ADDRESS: Schema = {"type": "string", "pattern": _SUBNET}
_BIT_RATE = {**_number(exclusiveMinimum=0), "pattern": r"^[0-9_.]+([eE][-+]?[0-9]+)? ?[A-Za-z/ _-]*$"}
_COST = {"anyOf": [_number(), _list(_number(), minItems=1)]}
_DELAY = {**_number(), "pattern": _NUMBER_AS_TEXT.replace("$", " ?(ms)?$")}
_COMMAND = {"anyOf": [_list(_TEXT, minItems=1), {"type": "string", "minLength": 1}]}
_PORTS = _whole(1, 65535, r"^([0-9]+( *[-\u2013] *[0-9]+)?|0[xX][0-9a-fA-F]+)$")


def _node() -> Schema:
    port = _whole(1, 0xFFFFFF00)
    wiring = {
        "in": _key(port, "The port on which the switch sends to the VNF."),
        "out": _key(port, "The port on which frames return."),
    }
    dpid = _whole(1, 2**64 - 1, r"^((0[xX])?[0-9a-fA-F_]+|[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){1,7})$")
    coordinate = {**_number(-MAX_NUMBER), "pattern": _NUMBER_AS_TEXT.replace(r"\+?", "[-+]?")}
    keys = {
        "name": _key(_NAME, "Unique."),
        "dpid": _key(dpid, "The switch's datapath id. By default its position in the list, from 1."),
        "capacity": _key(_number(), "Compute units. 0 is a plain switch.", 0),
        "cost": _key(_COST, "Price per compute unit, or the total price of 1, 2, 3... whole units.", 1),
        "subnets": _key(_one_or_more(_ADDRESS), "IPv4 or IPv6 subnets behind the node."),
        "vnfs": _key(_by_name(_object(wiring, ["in", "out"])), "Wired VNFs, for the static driver."),
        "position": _key(_list(coordinate, minItems=2, maxItems=2), "Longitude and latitude, for drawing."),
    }
    return _object(keys, required=["name"])


def _link_attributes() -> dict[str, Schema]:
    return {
        "capacity": _key(_number(), "Units in each direction. By default 1 Gb/s, in flow units."),
        "cost": _key(_COST, "Price per unit, or the total price of 1, 2, 3... whole units.", 1),
        "requirement": _key(_number(), "Units that one flow unit takes.", 1),
        "delay": _key(_DELAY, "Milliseconds, each way.", 0),
    }


def _link() -> Schema:
    ends = {"from": _key(_NAME, "A node."), "to": _key(_NAME, "Another node.")}
    directed = _key(_TRUTH, "Describe only the direction from 'from' to 'to'.", False)
    return _object({**ends, **_link_attributes(), "directed": directed}, required=list(ends))


def _function() -> Schema:
    keys = {
        "requirement": _key(_number(), "Compute units per flow unit of input.", 1),
        "requirement_at": _key(_by_name(_number()), "The requirement at particular nodes."),
        "nodes": _key(_one_or_more(_NAME), "Where it may run. By default everywhere."),
        "scaling": _key(_number(exclusiveMinimum=0), "Output per unit of input.", 1),
        "cost": _key(_number(), "Bill it in units of its own at this price, and not at the node's."),
        "delay": _key(_DELAY, "Milliseconds that a packet spends in it.", 0),
        "kind": _key(_word(KINDS), "What runs. 'rules', 'command' or 'addresses' implies it.", "passthrough"),
        "mode": _key(_word(MODES), "How the VNF is attached. A NAT and 'ct' rules need none.", "tagged"),
        "rules": _key(_one_or_more(_TEXT), "A firewall's nftables rules."),
        "command": _key(_COMMAND, "The program and its arguments."),
        "addresses": _key(_ADDRESS, "A NAT's IPv4 subnet. Each instance owns one of its addresses."),
    }
    return _object(keys)


def _service() -> Schema:
    protocol = {"anyOf": [*_word(PROTOCOLS)["anyOf"], _whole(0, 255)]}
    match = {
        "protocol": _key(protocol, "A name, or a number from 0 to 255."),
        "src": _key(_ADDRESS, "An IPv4 or IPv6 address or subnet."),
        "dst": _key(_ADDRESS, "An address or subnet of the same IP version."),
        "src_port": _key(_PORTS, "A port, or a range such as 8000-8100."),
        "dst_port": _key(_PORTS, "A port, or a range such as 8000-8100."),
        "dscp": _key(_whole(0, 63), "The differentiated services code point."),
    }
    keys = {
        "chain": _key(_one_or_more(_NAME, maxItems=MAX_CHAIN_LENGTH), "Functions, in order."),
        "match": _key(_object(match), "Its packets. All keys that are given must fit."),
        "symmetric": _key(_TRUTH, "Send replies through the same instances in reverse order.", False),
        "max_delay": _key(_DELAY, "Milliseconds, one way, over each route's links and functions."),
        "split": _key(_TRUTH, "false gives each demand one route.", True),
        "affinity": _key(_TRUTH, "A connection keeps its instances. By default as 'symmetric'."),
    }
    return _object(keys)


def _demand() -> Schema:
    needed = {
        "from": _key(_NAME, "A node."),
        "to": _key(_NAME, "A node, which may be the same."),
        "service": _key(_NAME, "A service."),
        "rate": _key(_number(), "Flow units, at the source."),
    }
    replies = _key(_number(), "For a symmetric service. By default as much as 'rate'.")
    return _object({**needed, "reply_rate": replies}, required=list(needed))


def _controller() -> Schema:
    seconds, share = _number(0.01, _DAY), _number(0, 1)
    buckets = {"enum": [form(2**power) for form in (int, str) for power in range(9)]}
    settings = {
        "driver": (_word(("static", "netns", "command", "webhook")), "Who provides VNFs."),
        "command": (_COMMAND, "The program that the command driver runs."),
        "url": ({"type": "string", "pattern": "^[hH][tT]{2}[pP][sS]?://"}, "Where the webhook driver posts."),
        "driver_timeout": (seconds, "Time for one try of one instruction."),
        "driver_retries": (_whole(0, 100), "Further tries before the instruction fails."),
        "unmatched": (_word(("forward", "drop")), "What happens to traffic that no service matches."),
        "poll_interval": (seconds, "Time between readings of the flow counters."),
        "probe_interval": (seconds, "Time between LLDP probes of a port."),
        "idle_timeout": (seconds, "A demand that is silent for this long is forgotten."),
        "drain": (_number(0, _DAY), "How long old rules outlive their last use."),
        "headroom": (_number(exclusiveMaximum=1), "The share of each capacity that plans leave free."),
        "min_saving": (share, "The share of the cost that moving traffic must save."),
        "gap": (share, "The proven gap asked of the solver."),
        "time_limit": (seconds, "Time for one solve."),
        "buckets": (buckets, "Hash buckets per split demand."),
        "weights": (_word(("buckets", "native")), "native writes one weighted bucket per route."),
        "packet_in_rate": (_whole(1, 1_000_000), "Packets per second from one port to the controller."),
        "method": (_word(METHODS), "By default qnsd, or c-qnsd for integer resources."),
        "ipv6": (_TRUTH, "Carry IPv6. Rules written for IPv4 let it by."),
        "connection_drain": (
            _number(0, 365 * _DAY),
            "How long an unplanned instance is kept for connections.",
        ),
    }
    defaults = {key: value for key, value in vars(ControllerSettings()).items() if value not in ((), "")}
    return _object({key: _key(*described, defaults.get(key)) for key, described in settings.items()})

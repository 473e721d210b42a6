"""Ports of the local Open vSwitch, through its database (RFC 7047).

``ovs-vsctl`` would load the whole database for each call, which with 50 bridges takes longer than the rest
of starting a VNF.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

from nsdp_ryu.drivers.instruction import DriverError
from nsdp_ryu.drivers.programs import run_program

_Operation = dict[str, Any]
# Open vSwitch resets a port's qdisc each time it starts, unless the port has a QoS of this type.
_HANDS_OFF = {"type": "linux-noop", "external_ids": ["map", [["nsdp", "vnf ports"]]]}


@dataclass(frozen=True)
class Port:
    """A port with one interface of the same name."""

    name: str
    number: int | None  # None until the switch has given it one
    external_ids: Mapping[str, str]
    mtu: int = 0  # 0 until the switch has read it


@dataclass(frozen=True)
class Survey:
    """What the database held at one moment."""

    bridges: Mapping[int, str]  # names by dpid
    ports: Sequence[Port]
    port_rows: Mapping[str, Any]  # UUIDs by name
    userspace_bridges: Set[str]
    hands_off_row: Any  # the UUID of the QoS that VNF ports share, or None before the first


def survey(timeout: float) -> Survey:
    bridges, interfaces, ports, policies = _transact(
        [
            _select("Bridge", "name", "datapath_id", "datapath_type"),
            _select("Interface", "name", "ofport", "external_ids", "mtu"),
            _select("Port", "name", "_uuid"),
            {**_select("QoS", "_uuid"), "where": [[key, "==", value] for key, value in _HANDS_OFF.items()]},
        ],
        timeout,
    )
    named = [row for row in bridges["rows"] if isinstance(row["datapath_id"], str)]
    return Survey(
        {int(row["datapath_id"], 16): row["name"] for row in named},
        list(map(_port, interfaces["rows"])),
        {row["name"]: row["_uuid"] for row in ports["rows"]},
        {row["name"] for row in named if row["datapath_type"] == "netdev"},
        next((row["_uuid"] for row in policies["rows"]), None),
    )


def change_ports(
    known: Survey, timeout: float, remove: Sequence[str], bridge: str = "", add: Sequence[Port] = ()
) -> list[int | None]:
    """Remove and add ports in one transaction, wait for the switch, and return the numbers that it gave."""
    gone = [known.port_rows[name] for name in remove if name in known.port_rows]
    # Rows that no bridge refers to are collected by the database itself.
    operations = [_mutate("Bridge", [["ports", "includes", row]], "ports", "delete", row) for row in gone]
    qos = known.hands_off_row or ["named-uuid", "qos"]
    if add and not known.hands_off_row:
        operations.append(_insert("QoS", "qos", **_HANDS_OFF))
    for index, port in enumerate(add):
        interface = {"ofport_request": port.number, "external_ids": ["map", list(port.external_ids.items())]}
        operations += [
            _insert("Interface", f"i{index}", name=port.name, **interface),
            _insert("Port", f"p{index}", name=port.name, qos=qos, interfaces=["named-uuid", f"i{index}"]),
            _mutate("Bridge", [["name", "==", bridge]], "ports", "insert", ["named-uuid", f"p{index}"]),
        ]
    operations += [_mutate("Open_vSwitch", [], "next_cfg", "+=", 1), _select("Open_vSwitch", "next_cfg")]
    change = _transact(operations, timeout)[-1]["rows"][0]["next_cfg"]

    behind = {**_select("Open_vSwitch", "cur_cfg"), "where": [["cur_cfg", "<", change]]}
    followed = {**behind, "op": "wait", "until": "==", "rows": []}
    lookups = [{**_select("Interface", "ofport"), "where": [["name", "==", port.name]]} for port in add]
    _, *found = _transact([followed, *lookups], timeout)
    return [_number(result["rows"][0]) if result["rows"] else None for result in found]


def set_external_ids(timeout: float, name: str, external_ids: Mapping[str, str]) -> None:
    row = {"external_ids": ["map", list(external_ids.items())]}
    _transact([{"op": "update", "table": "Interface", "where": [["name", "==", name]], "row": row}], timeout)


def _transact(operations: list[_Operation], timeout: float) -> list[Any]:
    argv = ["ovsdb-client", "transact", json.dumps(["Open_vSwitch", *operations])]
    results: list[Any] = json.loads(run_program(argv, timeout=timeout, name="Open vSwitch's ovsdb-client"))
    for result in results:
        if result and "error" in result:
            raise DriverError(f"Open vSwitch refused a change: {result.get('details', result['error'])}")
    return results


def _select(table: str, *columns: str) -> _Operation:
    return {"op": "select", "table": table, "where": [], "columns": columns}


def _insert(table: str, reference: str, **row: Any) -> _Operation:
    return {"op": "insert", "table": table, "uuid-name": reference, "row": row}


def _mutate(table: str, where: list[Any], *mutation: Any) -> _Operation:
    return {"op": "mutate", "table": table, "where": where, "mutations": [mutation]}


def _port(row: Mapping[str, Any]) -> Port:
    mtu = row["mtu"] if isinstance(row["mtu"], int) else 0
    return Port(row["name"], _number(row), dict(row["external_ids"][1]), mtu)


def _number(row: Mapping[str, Any]) -> int | None:
    return row["ofport"] if isinstance(row["ofport"], int) and row["ofport"] > 0 else None

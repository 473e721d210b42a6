"""``nsdp trace``: which service a packet matches, and where a running controller sends it."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from mininet_scenarios.table import format_table
from nsdp_ryu.web.client import add_client_arguments, ask
from solver.scenario.wording import count, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SRC", help="an IPv4 or IPv6 address, or a node's name")
    parser.add_argument("target", metavar="DST", help="likewise")
    protocol = parser.add_mutually_exclusive_group()
    protocol.add_argument("--tcp", type=int, metavar="PORT", help="a TCP packet to this port")
    protocol.add_argument("--udp", type=int, metavar="PORT", help="a UDP packet to this port")
    protocol.add_argument("--icmp", action="store_true", help="a ping (the default)")
    parser.add_argument("--src-port", type=int, metavar="PORT", help="default: 49152")
    parser.add_argument("--dscp", type=int, metavar="N", help="default: 0")
    add_client_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    query = {"from": arguments.source, "to": arguments.target}
    query.update(src_port=arguments.src_port, dscp=arguments.dscp)
    for protocol in ("tcp", "udp"):
        if getattr(arguments, protocol) is not None:
            query.update(protocol=protocol, dst_port=getattr(arguments, protocol))
    trace = ask(arguments.http, "trace", {key: value for key, value in query.items() if value is not None})
    print(json.dumps(trace) if arguments.json else "\n".join(map(printable, _lines(trace))))
    return 0


def _lines(trace: dict[str, Any]) -> Iterator[str]:
    source, target = _end(trace["from"], trace["src_port"]), _end(trace["to"], trace["dst_port"])
    yield f"Packet   {trace['protocol']} from {source} to {target}" + f", dscp {trace['dscp']}" * bool(
        trace["dscp"]
    )
    if trace["service"] is None:
        yield "Service  none matches"
    else:
        chain = " -> ".join(trace["chain"]) or "no functions"
        yield f"Service  {trace['service']}{' (a reply)' if trace['reply'] else ''}: {chain}"
    routes = trace["routes"]
    if trace["outcome"] == "installed":
        yield f"Outcome  installed on {count(len(routes), 'route')}" + "; a hash picks one per flow" * (
            len(routes) > 1
        )
    elif trace["outcome"] == "expected":
        yield "Outcome  no such traffic yet; it would start on this route, and get labels then"
    else:
        yield f"Outcome  {trace['outcome']}: {trace['reason']}"
    for number, route in enumerate(routes, 1):
        delay = f", {route['delay']:g} ms" if route.get("delay") else ""
        yield from ("", f"Route {number}: {route['share']:.1%} of flows{delay}")
        rows = [(hop["switch"], hop["port"], hop["label"], _onward(hop)) for hop in route["hops"]]
        rows.append((trace["to"]["node"], trace["to"]["port"], None, trace["to"]["address"] or "its host"))
        table = format_table(("Switch", "Out port", "Label", "To"), rows)
        yield from (f"  {line}" for line in table.split("\n"))


def _end(end: dict[str, Any], port: int | None) -> str:
    if end["address"] is None:
        return f"{end['node']} (no address known{'' if port is None else f', port {port}'})"
    address = str(end["address"])
    if port is not None:
        address = f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
    return address + (f" ({end['node']})" if end["node"] else "")


def _onward(hop: dict[str, Any]) -> str:
    return hop["to"] or f"VNF {hop['function']} ({hop['vnf'] or 'to be started'})"

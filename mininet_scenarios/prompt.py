"""Mininet's prompt, with commands for the controller, the VNFs and the scenario's demands."""

from __future__ import annotations

import contextlib
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab import Lab
from mininet_scenarios.table import format_table
from nsdp_ryu.drivers.instruction import DriverError
from solver.errors import InputError
from solver.scenario import load_scenario
from solver.scenario.wording import count

_WAKE_SECONDS = 0.2


def describe_nodes(lab: Lab) -> str:
    """Return a table of Mininet's names for the scenario's nodes."""
    headings = ["Node", "Switch", "Host", "Address"]
    rows = [[name, lab.switches[name].name, host.name, host.IP()] for name, host in lab.hosts.items()]
    if ipv6 := lab.network.ipv6_addresses:
        headings.append("IPv6 address")
        rows = [[*row, ipv6.get(row[2])] for row in rows]
    return format_table(headings, rows)


class Prompt(CLI):
    """Reads commands until ``exit``, the end of input, or Ctrl-C on an empty line."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._nodes = {switch.name: node for node, switch in lab.switches.items()}
        self._interactive = sys.stdin.isatty()
        self._busy = False
        setLogLevel("output")
        # Mininet feeds its input to a host's running command, which would swallow a script's next lines.
        silent, held_end = os.pipe()
        with open(silent) as silence, open(held_end, "w"), _woken_often():
            super().__init__(lab.network.mininet, stdin=sys.stdin if self._interactive else silence)

    @classmethod
    def initReadline(cls) -> None:
        """Leave no history file behind."""

    def run(self) -> None:
        while True:
            self._busy = False
            try:
                if self._interactive:
                    self._reset_terminal()
                self.cmdloop()
                return
            except KeyboardInterrupt:
                print()
                if not (self._interactive and (self._busy or _half_typed())):
                    raise

    def precmd(self, line: str) -> Any:
        self._busy = True
        if not self._interactive and line != "EOF":
            print(line)
        return super().precmd(line)

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except (LabError, DriverError, InputError) as error:
            print(f"nsdp: {error}", file=sys.stderr)
            return False
        finally:
            self._busy = sys.exc_info()[0] is KeyboardInterrupt

    def waitForNode(self, node: Any) -> None:
        if self._interactive:
            super().waitForNode(node)
            self._reset_terminal()
        while node.waiting:
            print(node.monitor(), end="", flush=True)

    def do_link(self, line: str) -> None:
        """Pull out the cables between two switches or a host and its switch, or put them back.
        Usage: link s1 s2 down|up"""
        words = line.split()
        if words[2:] in (["down"], ["up"]) and {*words[:2]} <= self._nodes.keys():
            self._lab.set_link(self._nodes[words[0]], self._nodes[words[1]], up=words[2] == "up")
        else:
            super().do_link(line)

    def do_switch(self, line: str) -> None:
        """Cut the power of a switch and its VNFs, or bring it back.
        Usage: switch s1 stop|start"""
        words = line.split()
        if words[1:] not in (["stop"], ["start"]) or words[0] not in self._nodes:
            raise InputError("usage: switch s1 stop|start, where `names` lists the switch")
        self._lab.set_switch(self._nodes[words[0]], up=words[1] == "start")

    def do_names(self, _line: str) -> None:
        """Show the switch, host and address of each node."""
        print(describe_nodes(self._lab))

    def do_demands(self, line: str) -> None:
        """Generate the demands of the scenario file in the background.
        Usage: demands [stop]"""
        if line.strip() not in ("", "start", "stop"):
            raise InputError("usage: demands [stop]")
        self._lab.stop_sending()
        if line.strip() != "stop":
            self._lab.send()
            sent = len(self._lab.traffic.totals())
            print(f"Sending {count(sent, 'demand')}; `demands stop` ends the traffic.")

    def do_status(self, line: str) -> None:
        """Show what the controller is doing, as `nsdp status` does."""
        _run_nsdp("status", *_words(line))

    def do_trace(self, line: str) -> None:
        """Show where a packet goes, as `nsdp trace` does. Hosts stand for their addresses.
        Usage: trace h1 h2 --tcp 80"""
        addresses = {host.name: host.IP() for host in self.mn.hosts}
        _run_nsdp("trace", *(addresses.get(word, word) for word in _words(line)))

    def do_reload(self, _line: str) -> None:
        """Make the controller read the scenario file again. The switches and links stay as they are."""
        scenario = load_scenario(self._lab.path)
        self._lab.controller.reload()
        if {node.name for node in scenario.nodes} <= self._lab.hosts.keys():
            self._lab.scenario = scenario  # for `demands`
        print("The controller is reading the file again; `status` shows the outcome.")

    def do_log(self, line: str) -> None:
        """Show the end of the controller's log.
        Usage: log [LINES]"""
        if line.strip() and not line.strip().isdecimal():
            raise InputError("usage: log [LINES]")
        print(self._lab.controller.log(int(line or 20)), end="")

    def do_controller(self, line: str) -> None:
        """Kill the controller, or start it afresh.
        Usage: controller stop|start|restart"""
        if line.strip() not in ("stop", "start", "restart"):
            raise InputError("usage: controller stop|start|restart")
        self._lab.set_controller(up=False)
        if line.strip() != "stop":
            self._lab.set_controller(up=True)
            self._lab.wait_ready()

    def do_vnfs(self, _line: str) -> None:
        """List the running VNFs, with the packets that each has taken in and passed on."""
        rows = []
        for vnf in self._lab.vnfs():
            with contextlib.suppress(OSError, KeyError):  # it has just been stopped
                counters = vnf.counters()
                rows.append(
                    (
                        vnf.id,
                        vnf.node,
                        vnf.function,
                        vnf.holder.pid,
                        counters.packets_in,
                        counters.packets_out,
                    )
                )
        print(format_table(("Id", "Node", "Function", "Pid", "In", "Out"), rows))

    def do_vnf(self, line: str) -> None:
        """Run a command in a VNF's namespace. The start of an id from `vnfs` is enough.
        Usage: vnf ID nft list ruleset"""
        words = _words(line)
        found = [vnf for vnf in self._lab.vnfs() if len(words) > 1 and vnf.id.startswith(words[0])]
        if len(found) != 1:
            raise InputError("usage: vnf ID COMMAND, where `vnfs` lists one VNF with that id")
        subprocess.run(found[0].holder.inside(*words[1:]), check=False)

    def _reset_terminal(self) -> None:
        for node in self.mn.values():
            while node.waiting:
                node.sendInt()
                node.waitOutput()
        subprocess.run(["stty", "echo", "sane", "intr", "^C"], check=False)


@contextlib.contextmanager
def _woken_often() -> Iterator[None]:
    """Interrupt the main thread's waits, so that a pending Ctrl-C is acted on.

    Python's readline looks at signals only when its wait for a key is interrupted. A Ctrl-C that comes
    after the prompt is printed and before that wait begins would otherwise lie there until Enter.
    """
    handler = signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, _WAKE_SECONDS, _WAKE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise InputError(str(error).lower()) from None


def _run_nsdp(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "nsdp_ryu", *words], stdin=subprocess.DEVNULL, check=False)


def _half_typed() -> bool:
    readline = sys.modules.get("readline")
    typed = readline.get_line_buffer() if readline else ""
    return bool(typed) and not typed.endswith("\n")

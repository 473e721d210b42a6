"""Mininet networks of any shape, built and torn down under one running controller."""

import itertools
import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from nsdp_ryu.drivers.programs import run_program

_macs = itertools.count(1)


def empty_lab(make_lab, scenario):
    """Return a lab that has only its Open vSwitch and its controller."""
    lab = make_lab(scenario)
    for switch in lab.switches.values():
        switch.stop()
    # As under plain Mininet, the switches' ends of the cables will send IPv6 of their own.
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("0")
    return lab


class Cabling:
    """The network of some cables, such as "h1-s1 s1-s2 h2-s2", for the length of a ``with`` block.

    Names that start with s are switches. Interfaces are eth0, eth1... in the order of the cables, and host hN
    has 10.0.0.N/24 and fd00::N/64 on its first. With ``learning`` the switches are plain learning switches.
    """

    def __init__(self, lab, cables, learning=False, fixed_macs=False):
        from mininet.net import Mininet
        from mininet.node import OVSSwitch, RemoteController

        class Running(RemoteController):
            def checkListening(self):
                """Mininet's check reads the controller's greeting as text, and fails now and then."""

        self._lab, self._learning, self._fixed_macs = lab, learning, fixed_macs
        self._cables = [cable.split("-") for cable in cables.split()]
        self._prefix = "l" if learning else ""  # so that both kinds can run side by side
        options = {"datapath": "user", "protocols": "OpenFlow13", "reconnectms": 1000, "batch": True}
        switch = partial(OVSSwitch, failMode="standalone" if learning else "secure", **options)
        self.mininet = Mininet(switch=switch, controller=None, build=False)
        if not learning:
            self.mininet.addController("c0", Running, ip="127.0.0.1", port=6653)
        self.hosts, self.switches = {}, {}

    def __getitem__(self, name):
        return self.hosts.get(name) or self.switches[name]

    def __enter__(self):
        with ExitStack() as on_failure:
            on_failure.push(self)
            self._build()
            on_failure.pop_all()
        return self

    def _build(self):
        for name in dict.fromkeys(name for cable in self._cables for name in cable):
            if name.startswith("s"):
                self.switches[name] = self.mininet.addSwitch(self._prefix + name)
            else:
                self.hosts[name] = self.mininet.addHost(self._prefix + name, ip=None)
        for near, far in self._cables:
            ends = enumerate((near, far), 1)
            names = {f"intfName{i}": f"eth{len(self[n].intfs)}" for i, n in ends if n in self.hosts}
            self.mininet.addLink(self[near], self[far], **names)
        for name, host in self.hosts.items():
            self._configure(name, host)
        self.mininet.built = True
        self.mininet.start()
        for switch in self.switches.values():  # the userspace datapath fills in no checksums
            run_program(["ethtool", "-K", switch.name, "tx", "off"])
        if not self._learning:
            self._lab.wait_until(self._discovered, "exactly these switches and cables to be known")

    def __exit__(self, *_):
        """Delete the bridges before the cables, so that the controller sees no port go."""
        if self.mininet.switches:
            deletions = (["--", "--if-exists", "del-br", switch.name] for switch in self.mininet.switches)
            run_program(["ovs-vsctl", *itertools.chain(*deletions)])
        ends = [end for link in self.mininet.links for end in (link.intf1, link.intf2)]
        names = [end.name for end in ends if end and end.node in self.mininet.switches]
        with suppress(Exception):  # each cable goes with its first end
            run_program(["ip", "-force", "-batch", "-"], "".join(f"link del {name}\n" for name in names))
        for node in self.mininet.values():
            if node.shell:
                node.shell.kill()
                node.cleanup()

    def stop_cleanly(self):
        self.mininet.stop()

    def sh(self, host, script):
        """Run shell commands on a host, and return their output. All must succeed."""
        result = self._lab.run(self[host], "sh", "-ec", script)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def ping(self, host, address, seconds=5):
        """Tell whether one ping, with no second try, is answered."""
        return self._lab.run(self[host], "ping", "-c1", f"-W{seconds}", address).returncode == 0

    def mac(self, host):
        return self.sh(host, "ip -brief link show eth0").split()[2]

    def open_socket(self, host, *arguments):
        with self._lab.on(self[host]):
            opened = socket.socket(*arguments)
        opened.settimeout(10)
        return opened

    def tap(self, host):
        """Return a socket that sends and receives whole frames on a host's first interface."""
        raw = self.open_socket(host, socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        raw.bind(("eth0", 3))
        return raw

    @contextmanager
    def listening(self, port, hosts, family=socket.AF_INET6):
        """Give each host a UDP socket. One of IPv6 takes IPv4 too, but for multicast."""
        with ExitStack() as stack:
            sockets = {h: stack.enter_context(self.open_socket(h, family, socket.SOCK_DGRAM)) for h in hosts}
            for one in sockets.values():
                one.bind(("", port))
            yield sockets

    def _configure(self, name, host):
        commands = [f"ip link set {i} up; ethtool -K {i} tx off" for i in ("lo", *host.intfNames())]
        if name.startswith("h"):
            number = int(name[1:])
            mac = (6 << 40 | (number if self._fixed_macs else next(_macs) << 8)).to_bytes(6, "big").hex(":")
            commands.append(f"ip link set eth0 address {mac}")
            commands.append(f"ip address add 10.0.0.{number}/24 broadcast + dev eth0")
            commands.append(f"ip address add fd00::{number}/64 dev eth0 nodad")
        self.sh(name, "\n".join(commands))

    def _discovered(self):
        status = self._lab.api("status")
        trunks = [cable for cable in self._cables if set(cable) <= self.switches.keys()]
        return (status["switches"], status["links"]) == (len(self.switches), len(trunks))


def received_until(listener, last):
    """Return the datagrams or frames that come before the first one that holds ``last``."""
    deadline, before = time.monotonic() + 20, []
    while last not in (data := listener.recv(65536)):
        assert time.monotonic() < deadline, f"{last} never came"
        before.append(data)
    return before

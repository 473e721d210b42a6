"""Hosts see an ordinary Ethernet. Every network here is built anew under the same running controller."""

import itertools
import socket
import struct
import subprocess

import pytest

from nsdp_ryu.drivers.programs import run_program
from tests.packets.cabling import Cabling, empty_lab, received_until
from tests.packets.stream import Stream, stamping

pytestmark = [pytest.mark.mininet, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

GUARDED, PLAIN = 7000, 7100  # UDP ports
BANNED = {4: "10.0.0.66", 6: "fd00::66"}  # the firewall drops all that comes from these
SCENARIO = {
    "nodes": [{"name": "core", "dpid": 1, "capacity": 100}],
    "link_defaults": {"capacity": 100},
    "functions": {"fw": stamping("fw", f"ip saddr {BANNED[4]} drop", f"ip6 saddr {BANNED[6]} drop")},
    "services": {
        "web": {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 80}},
        "guarded": {"chain": ["fw"], "match": {"protocol": "udp", "dst_port": GUARDED}},
    },
    "controller": {"driver": "netns", "ipv6": True},
}
MESH = "h1-s1 h2-s1 h3-s2 h4-s3 s1-s2 s2-s3 s3-s1 s1-s2"  # a loop, and a doubled cable
FORWARD = "sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1"


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return empty_lab(make_module_lab, SCENARIO)


def assert_web_crosses(lab, source, target, address, chain="fw"):
    with Stream(lab, source, target, address=address) as stream:
        stream.flows_again(10)
        stream.assert_lossless(chain)


def join_subnet(net, host, number):
    net.sh(
        host,
        f"""ip address flush eth0 scope global
        sysctl -qw net.ipv4.conf.all.accept_redirects=0 net.ipv4.conf.eth0.accept_redirects=0
        sysctl -qw net.ipv6.conf.eth0.accept_redirects=0
        ip address add 10.0.{number}.2/24 dev eth0; ip route add default via 10.0.{number}.1
        ip address add fd0{number}::2/64 dev eth0 nodad; ip route add default via fd0{number}::1""",
    )


@pytest.mark.parametrize(
    ("cables", "second_leg"),
    [
        ("h1-s1 r-s1 r-s1 h2-s1", "eth1"),
        ("h1-s1 s1-s2 r-s2 s2-s3 h2-s3", "eth0"),
        ("h1-s2 r-s3 r-s1 h2-s3 s1-s2 s2-s3 s3-s1", "eth1"),
    ],
    ids=["on one switch", "on a stick", "with each leg far from its subnet"],
)
def test_traffic_goes_through_a_router(lab, cables, second_leg):
    with Cabling(lab, cables) as net:
        net.sh("r", f"{FORWARD}; sysctl -qw net.ipv4.conf.all.rp_filter=0")
        for number, leg in (1, "eth0"), (2, second_leg):
            join_subnet(net, f"h{number}", number)
            net.sh("r", f"ip address add 10.0.{number}.1/24 dev {leg}")
            net.sh("r", f"ip address add fd0{number}::1/64 dev {leg} nodad")
        lab.wait_until(
            lambda: not net.sh("r", "ip address show tentative"), "the router's link-local addresses"
        )
        for address in "10.0.2.2", "fd02::2":
            assert "ttl=63" in net.sh("h1", f"ping -c1 -W5 {address}")
            # What the router sends back in is classified again.
            assert_web_crosses(lab, net["h1"], net["h2"], address, "fw fw")


def test_a_masquerading_gateway_leads_out_of_the_network(lab):
    with Cabling(lab, "h1-s1 s1-s2 nat-s2 nat-out") as net:
        net.sh("out", "ip address add 198.51.100.2/24 dev eth0; ip address add 198.51.100.3/24 dev eth0")
        net.sh(
            "nat",
            f"""{FORWARD}; ip address add 10.0.0.254/24 dev eth0; ip address add 198.51.100.1/24 dev eth1
            nft add table t; nft add chain t c '{{ type nat hook postrouting priority 100; }}'
            nft add rule t c oif eth1 masquerade""",
        )
        net.sh("h1", "ip route add default via 10.0.0.254")
        assert net.ping("h1", "198.51.100.2")
        with net.open_socket("out") as server, net.open_socket("h1") as client:
            server.bind(("", 80))
            server.listen()
            client.connect(("198.51.100.3", 80))
            connection, (peer, _) = server.accept()
            connection.close()
        assert peer == "198.51.100.1"
        assert lab.vnfs()[0].counters().packets_out > 0


def test_a_host_with_two_interfaces_outlives_either(lab):
    with Cabling(lab, "h1-s1 h1-s2 h2-s2 s1-s2") as net:
        net.sh("h1", "ip address add 10.0.0.101/24 dev eth1")
        assert net.ping("h2", "10.0.0.1") and net.ping("h2", "10.0.0.101")
        net.sh("h1", "ip link set eth0 down")
        net.sh("h2", "ip neighbour flush all")
        assert net.ping("h2", "10.0.0.101")
        assert_web_crosses(lab, net["h2"], net["h1"], "10.0.0.101")


@pytest.mark.parametrize("clean", [True, False], ids=["cleanly", "bridges first"])
def test_mininet_restarts_with_the_same_topology_or_another(lab, clean):
    tree = "s1-s2 s1-s3 h1-s2 h2-s2 h3-s3 h4-s3"
    # The third has hosts on ports that had cables, one switch fewer, and the same MAC addresses elsewhere.
    for cables, fixed_macs in (tree, False), (tree, True), ("h3-s1 h4-s1 s1-s2 h2-s2 h1-s2", True):
        with Cabling(lab, cables, fixed_macs=fixed_macs) as net:
            lost = [
                (a, b) for a, b in itertools.permutations("1234", 2) if not net.ping(f"h{a}", f"10.0.0.{b}")
            ]
            assert lost == []
            assert_web_crosses(lab, net["h1"], net["h4"], "10.0.0.4")
            if clean:
                net.stop_cleanly()


def packed(address):
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def octets(mac):
    return bytes.fromhex(mac.replace(":", ""))


def ip_packet(version, source, payload, protocol=17):
    """Return an ethertype and a packet for h4."""
    if version == 6:
        header = struct.pack("!IHBB", 6 << 28, len(payload), protocol, 255)
        return b"\x86\xdd" + header + packed(source) + packed("fd00::4") + payload
    header = struct.pack("!BBHIBBH", 0x45, 0, 20 + len(payload), 0, 64, protocol, 0)
    return b"\x08\x00" + header + packed(source) + packed("10.0.0.4") + payload


def udp(text):
    return struct.pack("!HHHH", 4000, GUARDED, 8 + len(text), 0) + text


def options(next_header):
    return bytes([next_header, 0, 1, 4, 0, 0, 0, 0])


def fragment(offset, more):
    return struct.pack("!BxHI", 17, offset << 3 | more, 7)


class TestOnAMesh:
    @pytest.fixture(scope="class")
    def net(self, lab):
        with Cabling(lab, MESH) as net:
            yield net

    @pytest.mark.parametrize("port", [PLAIN, GUARDED])
    @pytest.mark.parametrize("address", ["10.0.0.255", "255.255.255.255", "224.0.0.1", "ff02::1"])
    def test_each_host_gets_a_broadcast_once(self, net, address, port):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with (
            net.listening(port, ["h1", "h2", "h4"], family) as hosts,
            net.open_socket("h3", family, socket.SOCK_DGRAM) as h3,
        ):
            h3.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            h3.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
            sent = [b"%d" % number for number in range(20)]
            for text in sent:
                h3.sendto(text, (address, port))
            for listener in hosts.values():
                assert sorted(listener.recv(99) for _ in sent) == sorted(sent)
            h3.sendto(b"last", (address, port))
            assert [received_until(listener, b"last") for listener in hosts.values()] == [[], [], []]

    def test_no_broadcast_comes_twice_while_cables_come_and_go(self, lab, net):
        trunks = [link.intf1.name for link in net.mininet.links[4:]]
        numbers = itertools.count()
        with (
            net.listening(PLAIN, ["h1", "h4"]) as hosts,
            net.open_socket("h3", socket.AF_INET, socket.SOCK_DGRAM) as h3,
        ):
            h3.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

            def broadcast_until_links(count):
                for _ in range(3):
                    h3.sendto(b"%d" % next(numbers), ("10.0.0.255", PLAIN))
                return lab.api("status")["links"] == count

            for trunk in trunks:
                for state, count in ("down", 3), ("up", 4):
                    run_program(["ip", "link", "set", trunk, state])
                    lab.wait_until(lambda count=count: broadcast_until_links(count))
            h3.sendto(b"last", ("10.0.0.255", PLAIN))
            sent = [b"%d" % number for number in range(next(numbers))]
            assert [received_until(listener, b"last") for listener in hosts.values()] == [sent, sent]

    @pytest.mark.parametrize("group", ["224.0.0.251", "ff02::fb"])
    def test_mdns_arrives(self, net, group):
        query = struct.pack("!6H", 0, 0, 1, 0, 0, 0) + b"\x07printer\x05local\0\0\1\0\1"
        family = socket.AF_INET6 if ":" in group else socket.AF_INET
        with (
            net.open_socket("h4", family, socket.SOCK_DGRAM) as h4,
            net.open_socket("h1", family, socket.SOCK_DGRAM) as h1,
        ):
            h4.bind(("", 5353))
            index = int(net.sh("h4", "ip -oneline link show eth0").split(":")[0])
            if family == socket.AF_INET6:
                h4.setsockopt(
                    socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed(group) + struct.pack("i", index)
                )
            else:
                h4.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed(group) + packed("10.0.0.4"))
            h1.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
            h1.sendto(query, (group, 5353))
            assert h4.recv(99) == query

    def test_dnsmasq_gives_a_lease_and_an_ipv6_prefix_across_the_network(self, lab, net):
        server = [
            "dnsmasq",
            "--no-daemon",
            "--conf-file=/dev/null",
            "--port=0",
            "--no-ping",
            "--leasefile-ro",
        ]
        server += ["--interface=eth0", "--dhcp-range=10.0.0.150,10.0.0.150", "--dhcp-range=fd00::,ra-only"]
        with lab.on(net["h4"]), subprocess.Popen(server, stderr=subprocess.DEVNULL) as dnsmasq:
            try:
                output = net.sh("h1", "busybox udhcpc -i eth0 -f -q -n -T1 -t20 -s /bin/true 2>&1")
                assert "lease of 10.0.0.150 obtained" in output
                lab.wait_until(
                    lambda: "fd00:" in net.sh("h1", "ip -6 address show dynamic"), "an advertisement"
                )
            finally:
                dnsmasq.kill()

    def test_another_ethertype_is_plain_traffic(self, net):
        with net.tap("h1") as h1, net.tap("h4") as h4:
            for number, target in enumerate([net.mac("h4"), "ff:ff:ff:ff:ff:ff"]):
                h1.send(
                    octets(target) + octets(net.mac("h1")) + b"\x88\xb6experiment %d" % number + bytes(40)
                )
                received_until(h4, b"experiment %d" % number)

    @pytest.mark.parametrize(
        ("version", "target", "protocol", "headers"),
        [
            pytest.param(4, "ff:ff:ff:ff:ff:ff", 17, b"", id="in a broadcast frame"),
            pytest.param(4, "01:00:5e:00:00:01", 17, b"", id="in a multicast frame"),
            pytest.param(4, "06:00:00:00:99:99", 17, b"", id="to an unknown MAC address"),
            pytest.param(6, "33:33:00:00:00:01", 17, b"", id="IPv6 in a multicast frame"),
            pytest.param(6, None, 0, options(60) + options(17), id="behind options"),
            pytest.param(6, None, 60, options(60) * 40 + options(17), id="behind many options"),
            pytest.param(6, None, 44, fragment(0, 0), id="as an atomic fragment"),
            pytest.param(6, None, 44, fragment(0, 1), id="as a first fragment"),
            pytest.param(6, None, 44, fragment(1, 0), id="as a later fragment"),
            pytest.param(6, None, 140, options(17), id="behind a header that the switch does not know"),
        ],
    )
    def test_there_is_no_way_round_the_firewall(self, net, version, target, protocol, headers):
        ends = octets(target or net.mac("h4")) + octets(net.mac("h3"))
        with net.tap("h3") as h3, net.tap("h4") as h4:
            # The second round finds the rules that the first one made.
            for _ in range(2):
                for source, text in (BANNED[version], b"banned.."), (BANNED[version][:-2] + "3", b"welcome."):
                    h3.send(ends + ip_packet(version, source, headers + udp(text * 4), protocol))
                assert not any(b"banned" in frame for frame in received_until(h4, b"welcome"))

    @pytest.mark.parametrize("address", ["10.0.0.200", "fd00::200"])
    def test_a_floating_address_follows_its_announcement(self, lab, net, address):
        """With one announcement, long before any cache would ask again."""
        for owner in "h3", "h4", "h2":
            if ":" in address:
                net.sh(owner, "cd /proc/sys/net/ipv6/conf/eth0; echo 1 >ndisc_notify; echo 0 >dad_transmits")
                net.sh(owner, f"ip address add {address} dev eth0")
                lab.wait_until(lambda o=owner: not net.sh(o, "ip address show tentative"))
            else:
                net.sh(owner, f"ip address add {address} dev eth0")
                net.sh(owner, f"busybox arping -q -U -c1 -w1 -I eth0 {address}")
            if owner != "h3":
                lab.wait_until(
                    lambda o=owner: net.mac(o) in net.sh("h1", f"ip neighbour show {address}"), timeout=3
                )
            assert net.ping("h1", address)
            net.sh(owner, f"ip address del {address}/{128 if ':' in address else 32} dev eth0")

    def test_a_host_changes_its_mac_address(self, lab, net):
        assert net.ping("h1", "10.0.0.3") and net.ping("h1", "fd00::3")
        net.sh("h3", "sysctl -qw net.ipv4.conf.eth0.arp_notify=0 net.ipv6.conf.eth0.ndisc_notify=0")
        net.sh("h3", "ip link set eth0 address 06:00:00:00:77:77")
        net.sh("h1", "ip neighbour flush all")
        assert net.ping("h1", "10.0.0.3") and net.ping("h1", "fd00::3")
        assert_web_crosses(lab, net["h1"], net["h3"], "10.0.0.3")

    def test_a_host_that_has_never_spoken_is_found(self, lab, net):
        net.sh("h4", "sysctl -qw net.ipv4.conf.eth0.arp_notify=0 net.ipv6.conf.eth0.ndisc_notify=0")
        for number, address in enumerate(["10.0.0.4", "fd00::4"]):
            mac = f"06:00:00:00:88:0{number}"
            net.sh("h4", f"ip link set eth0 address {mac}")
            net.sh("h2", f"ip neighbour replace {address} lladdr {mac} dev eth0")
            assert_web_crosses(lab, net["h2"], net["h4"], address)

    def test_the_bridges_own_interface_is_a_host(self, lab, net):
        run_program(["ip", "-batch", "-"], "address add 10.0.0.250/24 dev s3\nlink set s3 up\n")
        lab.wait_until(lambda: net.ping("h1", "10.0.0.250", seconds=1), "the bridge to answer")
        assert subprocess.run(["ping", "-c1", "-W5", "10.0.0.2"], check=False).returncode == 0
        assert lab.api("trace?from=10.0.0.1&to=10.0.0.250")["outcome"] == "installed"

    def test_status_names_an_address_that_nobody_answers_for(self, lab, net):
        assert not net.ping("h1", "10.0.0.99", seconds=0.1)
        lab.wait_until(lambda: "10.0.0.99" in str(lab.api("status")["drops"]), "the drop to be shown")

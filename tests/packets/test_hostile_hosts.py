"""A host inside the lab misbehaves. It cannot skip a chain, fake a link or starve the controller."""

import re
import socket
import struct
import time

import pytest

from nsdp_ryu.observe import frames
from tests.packets.scenarios import diamond, events_since, last_event, route_rules
from tests.packets.stream import Stream

pytestmark = pytest.mark.mininet
SECRET = b"past the chain"


@pytest.fixture(scope="module")
def lab(make_module_lab):
    return make_module_lab(diamond(probe_interval=0.3))


def wire(lab, host, kind=0x0003):
    """Return a raw socket on a host's interface."""
    host = lab.hosts.get(host, host)
    with lab.on(host):
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(kind))
        raw.bind((str(host.intf()), kind))
    raw.settimeout(10)
    return raw


def mac(lab, host):
    return bytes.fromhex(lab.hosts[host].MAC().replace(":", ""))


def web_packet(lab, source, target):
    addresses = socket.inet_aton(lab.address(source)) + socket.inet_aton(target)
    header = struct.pack("!BBHIBBH", 0x45, 0, 40 + len(SECRET), 0, 64, 6, 0) + addresses
    return b"\x08\x00" + header + struct.pack("!HHIIBBHI", 4000, 80, 0, 0, 0x50, 0x10, 0, 0) + SECRET


def test_frames_with_our_labels_are_dropped(lab):
    with Stream(lab, "a", "z") as stream:
        stream.flows_again()
        labels = {int(label) for label in re.findall(r"dl_vlan=(\d+)", " ".join(route_rules(lab)))}
        assert labels
        with wire(lab, "z") as tap:
            for source in "abc":
                with wire(lab, source) as raw:
                    for label in [0, *labels]:
                        for tags in ([0x8100], [0x88A8], [0x8100, 0x8100]):
                            tagged = b"".join(struct.pack("!HH", tag, label) for tag in tags)
                            packet = web_packet(lab, source, lab.address("z"))
                            raw.send(mac(lab, "z") + mac(lab, source) + tagged + packet)
            assert not any(SECRET in tap.recv(2048) for _ in range(100))
            # The same packet with no label does arrive, so the tap would have seen the others.
            with wire(lab, "a") as raw:
                raw.send(mac(lab, "z") + mac(lab, "a") + web_packet(lab, "a", lab.address("z")))
            assert any(SECRET in tap.recv(2048) for _ in range(500))


def test_forged_and_replayed_lldp_makes_no_link(lab):
    assert lab.ping("a", "z")
    before, quiet = last_event(lab), lab.network.add_host("c")
    with wire(lab, quiet, 0x88CC) as spy, wire(lab, "a") as at_a, wire(lab, "z") as at_z:
        for _ in range(4):
            genuine = spy.recv(2048)  # a port where no host has spoken yet is probed
            for raw, claim in [(at_a, 4), (at_z, 1), (spy, 1)]:
                raw.send(genuine)
                raw.send(genuine[:30] + bytes([genuine[30] ^ 1]) + genuine[31:])
                raw.send(frames.lldp(f"dpid:{claim:016x}".encode(), 1))
                raw.send(genuine[:20].ljust(60, b"\xff"))
    # Passing its probes on made its port look like one of a shared segment, for a moment.
    lab.wait_until(lambda: lab.ping(quiet, "z"), "its port to be open again")
    assert not events_since(lab, before, "link")
    assert lab.api("status")["links"] == 5


def test_a_flood_of_packet_ins_starves_no_one(lab):
    before, newcomer = last_event(lab), lab.network.add_host("z")
    with wire(lab, "b") as raw, Stream(lab, "c", newcomer, 25, per_second=0) as stream:
        for number in range(20000):
            # New senders, and addresses that nobody has: each needs the controller.
            source = mac(lab, "b") if number % 2 else b"\x02\x66" + number.to_bytes(4, "big")
            raw.send(mac(lab, "z") + source + web_packet(lab, "b", f"10.9.{number >> 8}.{number & 255}"))
            if number % 20 == 0:
                time.sleep(0.004)
            if number == 5000:
                stream.per_second = 50
        assert stream.arrivals, "the new demand was served only after the flood"
        stream.assert_lossless("fw")
    assert not events_since(lab, before, "link")
    assert re.search(r"\d+: packet_count:[1-9]\d{3,}", lab.ofctl("meter-stats", "b")), (
        "no meter dropped the flood"
    )

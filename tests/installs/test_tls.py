"""OpenFlow over TLS, with Open vSwitch at the other end."""

import socket
import ssl
import subprocess

import pytest

from tests.installs.certificates import make_certificates
from tests.installs.chain import SCENARIO, assert_pings_cross, controller_command
from tests.installs.environments import under

pytestmark = pytest.mark.mininet
ADDRESS = ("127.0.0.1", 6653)


def connect_switches(lab, keys, identity):
    """One Open vSwitch has one identity, so all of the lab's switches change together."""
    files = [keys / f"{identity}.key", keys / f"{identity}.pem", keys / "ca.pem"]
    for switch in lab.switches.values():
        vsctl("del-controller", switch.name)
    vsctl("set-ssl", *files)
    for switch in lab.switches.values():
        vsctl("set-controller", switch.name, "ssl:{}:{}".format(*ADDRESS))
        vsctl("set", "controller", switch.name, "max_backoff=1000", "connection_mode=out-of-band")


def vsctl(*words):
    subprocess.run(["ovs-vsctl", *map(str, words)], check=True)


def client(keys, identity=None):
    context = ssl.create_default_context(cafile=keys / "ca.pem")
    context.check_hostname = False
    context.verify_flags = ssl.VERIFY_DEFAULT
    if identity:
        context.load_cert_chain(keys / f"{identity}.pem", keys / f"{identity}.key")
    return context.wrap_socket(socket.create_connection(ADDRESS, timeout=30))


@under("ryu", "wheel", "stock")
def test_only_switches_of_the_authority_get_in(install, make_lab, tmp_path):
    keys = make_certificates(tmp_path)
    lab = make_lab(SCENARIO, controller=False)
    connect_switches(lab, keys, "stranger")
    flags = ["--tls-cert", keys / "controller.pem", "--tls-key", keys / "controller.key"]
    lab.controller.start(controller_command(install, lab, *flags, "--tls-ca", keys / "ca.pem"))
    lab.wait_until(lambda: lab.controller.log().count("certificate verify failed") >= 3, "refusals", 120)
    with pytest.raises(ssl.SSLError, match="certificate required"), client(keys) as anonymous:
        anonymous.recv(8)
    assert lab.wait_until(lambda: lab.api("status"))["switches"] == 0
    assert "cookie" not in lab.ofctl("dump-flows", "b")

    # Neither a client that says nothing nor one whose stream breaks may hold up the switches.
    with socket.create_connection(ADDRESS), client(keys, "switch") as broken:
        assert broken.recv(8)[:2] == b"\x04\x00"  # the hello of OpenFlow 1.3
        with socket.fromfd(broken.fileno(), socket.AF_INET, socket.SOCK_STREAM) as beneath:
            beneath.settimeout(30)
            beneath.sendall(b"this is no TLS record")
            lab.wait_until(lambda: hung_up(beneath), "the controller to hang up")
        connect_switches(lab, keys, "switch")
        lab.wait_ready()
    assert lab.api("status")["switches"] == 3
    assert_pings_cross(lab, ["first", "second"])

    vsctl("del-controller", lab.switches["c"].name)
    lab.wait_until(lambda: lab.api("status")["switches"] == 2, "the switch to be missed")
    assert "Traceback" not in lab.controller.log()


def hung_up(connection):
    try:
        return connection.recv(4096) == b""
    except ConnectionResetError:
        return True

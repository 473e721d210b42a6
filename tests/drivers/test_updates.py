"""The netns driver changes a VNF's rules in place. Real packets, with hand-written flows."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from nsdp_ryu.drivers import make_driver
from nsdp_ryu.drivers.instruction import DriverError
from solver.settings import ControllerSettings
from tests.drivers.test_modes import BRIDGE, NAT, ROUTER, STATEFUL, TAP, WAIT, attach, connects, name_of
from tests.drivers.test_netns import EXAMPLES, START, connection
from tests.packets.guarded import STRICT

pytestmark = pytest.mark.mininet

DECLARED = (
    "set banned { type ipv4_addr; elements = { 192.0.2.1 }; }",
    "chain web { tcp dport 82 drop; }",
    "map ways { type inet_service : verdict; elements = { 82 : jump web }; }",
    "ip saddr @banned drop",
    "tcp dport vmap @ways",
    "tcp dport 83 meter flood { ip saddr limit rate over 100/second } drop",
)


@pytest.fixture(scope="module")
def lab(make_module_lab):
    lab = make_module_lab("nodes: [{name: a, dpid: 7}]", controller=False)
    lab.hosts["b"] = lab.network.add_host("a")
    return lab


def firewall(start, *rules, action="update"):
    return replace(start, action=action, kind="firewall", rules=rules, revision=f"{len(rules)} rules")


def opens(lab, port, timeout=0.2):
    return connects(lab, "a", "b", lab.address("b"), port, timeout)


def talks(client, server):
    server.send(b"?")  # the server first, which no firewall takes for a new connection
    client.send(client.recv(1))
    return server.recv(1) == b"?"


def without_the_new_fields(vnf):
    """Make its record what the last release wrote."""
    name = vnf.holder.switch_interfaces[0]
    quoted = subprocess.check_output(["ovs-vsctl", "get", "Interface", name, "external_ids:nsdp-vnf"])
    record = json.loads(json.loads(quoted))
    del record["revision"], record["declarations"]
    setting = f"external_ids:nsdp-vnf={json.dumps(json.dumps(record))}"
    subprocess.run(["ovs-vsctl", "set", "Interface", name, setting], check=True)


@pytest.mark.parametrize("released", [False, True], ids=["new", "released"])
@pytest.mark.parametrize("start", [START, BRIDGE, ROUTER], ids=name_of)
def test_a_connection_outlasts_edits_and_a_refusal(lab, driver, start, released):
    strict = STRICT[start.mode]
    vnf = attach(lab, driver, firewall(start, *strict, action="start"))
    if released:
        without_the_new_fields(vnf)
    with connection(lab, 80) as ends:
        assert driver.update(firewall(start, "tcp dport 81 accept", "tcp sport 81 accept", *strict))
        assert talks(*ends) and opens(lab, 81, timeout=10)
        before = driver.running()[0].revision
        with pytest.raises(DriverError, match=r"syntax error.*dprot"):
            driver.update(firewall(start, "tcp dprot 81 drop"))
        assert driver.running()[0].revision == before == f"{len(strict) + 2} rules"
        assert talks(*ends) and opens(lab, 81, timeout=10)
        assert driver.update(firewall(start, *strict))
        assert talks(*ends) and not opens(lab, 81)
    assert lab.vnfs() == [vnf]


@pytest.mark.parametrize("start", [START, BRIDGE, ROUTER, TAP], ids=name_of)
def test_an_edited_vnf_has_the_rules_of_one_that_started_with_them(lab, driver, start):
    other = tuple(line.replace("192.0.2.1", "192.0.2.2").replace("82", "84") for line in DECLARED)
    closed = ("set ports {", "type inet_service", "}", "tcp dport @ports accept", "policy drop")
    edited = attach(lab, driver, start)
    for rules in (DECLARED, (*DECLARED, "counter"), other, closed, ()):
        assert driver.update(firewall(start, *rules))
        driver.apply(replace(firewall(start, *rules, action="start"), id="f" * 12))
        listings = [sorted(vnf.run("nft", "-s", "list", "ruleset").splitlines()) for vnf in lab.vnfs()]
        assert listings[0] == listings[1]
    assert lab.vnfs()[0] == edited


def test_a_bridge_goes_from_no_rules_to_stateful_ones_and_back(lab, driver):
    attach(lab, driver, BRIDGE)
    assert driver.update(firewall(BRIDGE, "tcp dport 81 drop"))
    with pytest.raises(DriverError, match="dprot"):
        driver.update(firewall(BRIDGE, "ct state new tcp dprot 80 drop"))
    assert opens(lab, 82, timeout=10) and not opens(lab, 81)
    assert driver.update(firewall(BRIDGE, *STATEFUL))
    assert opens(lab, 80, timeout=10) and not opens(lab, 82)
    assert not connects(lab, "b", "a", lab.address("a"), 80, timeout=0.2)
    assert driver.update(firewall(BRIDGE, "tcp dport 80 drop"))
    assert opens(lab, 81, timeout=10) and not opens(lab, 80)


@pytest.mark.parametrize(
    ("start", "edit"),
    [
        (START, firewall(BRIDGE, "ct state new drop")),
        (replace(START, kind="command", command=WAIT), firewall(START, "drop")),
        (START, replace(START, kind="command", command=WAIT)),
        (NAT, firewall(ROUTER, "drop")),
        (START, replace(firewall(START, "drop"), id="f" * 12)),
    ],
    ids=["mode", "from a command", "to a command", "from a NAT", "unknown"],
)
def test_more_than_an_edit_of_rules_is_declined(driver, start, edit):
    driver.apply(start)
    assert not driver.update(edit)
    assert driver.running()[0].revision is None


def test_the_example_orchestrator_updates_in_place(lab, driver):
    example = make_driver(ControllerSettings("command", (sys.executable, "command_driver.py")), EXAMPLES)
    attach(lab, driver, BRIDGE)
    assert example.update(firewall(BRIDGE, "drop"))
    assert [(one.mode, one.revision) for one in example.running()] == [("bridge", "1 rules")]
    assert not opens(lab, 80)


def test_no_name_of_ours_can_be_a_keyword_of_nft(lab, driver):
    """Up to 1.0.2 a keyword is one wherever it stands. Those with a hyphen are listed here."""
    keywords = {"auto-merge", "gc-interval", "fully-random", "sack-permitted", "sack-perm", "queue-threshold"}
    keywords |= {"frag-off", "more-fragments", "seg-left", "last-entry", "param-problem", "max-delay"}
    for start in (START, TAP, BRIDGE, firewall(BRIDGE, *STATEFUL, action="start"), ROUTER, NAT):
        driver.apply(start)
        chains = re.findall(r"chain (\S+)", lab.vnfs()[0].run("nft", "list", "ruleset"))
        assert chains and all("-" in chain and chain not in keywords for chain in chains)

from ipaddress import IPv4Network, ip_network

from mininet_scenarios.addresses import AddressBook
from solver.model import Node


def book(**subnets):
    return AddressBook([Node(name, 1, subnets=tuple(map(IPv4Network, own))) for name, own in subnets.items()])


def test_hosts_are_numbered_in_order_or_within_their_subnets():
    addresses = book(a=[], b=["192.168.5.0/24"], c=[], d=["172.16.0.7/32"])
    assert [str(addresses.take(name)) for name in "abcd"] == [
        "10.0.0.1",
        "192.168.5.1",
        "10.0.0.2",
        "172.16.0.7",
    ]


def test_no_host_gets_an_address_that_is_behind_another_node():
    addresses = book(a=[], wide=["10.0.0.0/8"], narrow=["10.0.0.0/24"], gateway=["0.0.0.0/0"])
    taken = [str(addresses.take(name)) for name in ("a", "wide", "narrow", "gateway")]
    assert taken == ["172.16.0.1", "10.0.1.1", "10.0.0.1", "172.16.0.2"]


def test_a_nats_pool_is_left_alone_and_each_version_has_its_own_subnets():
    nodes = [Node("a", 1, subnets=(ip_network("2001:db8:1::/64"),)), Node("b", 2)]
    ipv4, ipv6 = AddressBook(nodes, reserved=[ip_network("10.0.0.0/28")]), AddressBook(nodes, version=6)
    assert [str(ipv4.take(name)) for name in "ab"] == ["10.0.0.17", "10.0.0.18"]
    assert [str(ipv6.take(name)) for name in "ab"] == ["2001:db8:1::1", "fd00::1"]


def test_a_services_prefix_narrows_the_choice():
    addresses = book(a=["10.1.0.0/16"], b=["10.2.0.0/16"])
    assert str(addresses.take("a", IPv4Network("10.1.7.0/24"))) == "10.1.7.1"
    assert addresses.take("a", IPv4Network("10.2.7.0/24")) is None

"""The protocol numbers that rules and the controller tell frames apart by."""

IPV4, ARP, IPV6, LLDP = 0x0800, 0x0806, 0x86DD, 0x88CC  # ethertypes
ETHERTYPES = {4: IPV4, 6: IPV6}  # by IP version

ICMP, TCP, UDP, FRAGMENT, ICMPV6, SCTP = 1, 6, 17, 44, 58, 132
PORT_FIELDS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}  # how OpenFlow's names for their ports begin

# What a switch gives as an IPv6 packet's protocol when it cannot see the real one: any extension header
# but ESP, which hides its content from the functions too, or 59, "no next header", if it gave up parsing.
OPAQUE_IPV6_HEADERS = (0, 43, FRAGMENT, 51, 59, 60, 135, 139, 140, 253, 254)

NEIGHBOUR_DISCOVERY = range(133, 138)  # the ICMPv6 types of RFC 4861

FIN, RST, PSH = 0x01, 0x04, 0x08  # TCP flags
ESTABLISHED, FROM_RESPONDER = 0x02, 0x08  # bits of ct_state

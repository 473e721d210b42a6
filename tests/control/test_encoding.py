"""Messages that are filled into a template are those that the framework would have built."""

import subprocess
import sys

# Importing the framework patches sockets and threads, which the other tests must not feel.
COMPARISON = """
import random
from nsdp_ryu.control.actions import PacketOut
from nsdp_ryu.framework import ofp, parser
from nsdp_ryu.install.table import Change
from nsdp_ryu.openflow import encode
from nsdp_ryu.rules.values import GROUP_IDS, Group, GroupKind, Label
from nsdp_ryu.rules.hops import label_bucket
from nsdp_ryu.rules.tables import INTERNAL

def serialised(message, xid):
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)

rng = random.Random(0)
for _ in range(200):
    port, other, xid = (rng.randrange(1, 0xFFFFFF00) for _ in range(3))
    label, onward = rng.randint(1, 4094), rng.randint(1, 4094)
    hop = Label(1, port, label, *rng.choice([(), (port, onward), (other, onward)]))
    hop = hop._replace(mark=rng.choice([0, 0, 16]))
    routes = [label_bucket(port, label, 64), label_bucket(port, onward, rng.randint(1, 64))]
    routes += label_bucket(INTERNAL, onward), label_bucket(other, onward)._replace(watch=port)
    buckets = tuple(rng.choices(routes, k=rng.choice([0, 1, 2, 16])))
    group = Group(1, rng.choice(GROUP_IDS), rng.choice(list(GroupKind)), buckets)
    changes = [Change("add", hop), Change("delete", hop)]
    changes.append(Change(rng.choice(["add", "modify", "delete"]), group))
    for change in changes:
        quick, built = encode.change_message(change), encode.built_message(change)
        assert type(quick).__name__ == "Encoded" and serialised(quick, xid) == serialised(built, xid), change
    frame, actions = rng.randbytes(label), [parser.OFPActionOutput(port), parser.OFPActionOutput(other)]
    built = parser.OFPPacketOut(encode._PROTOCOL, ofp.OFP_NO_BUFFER, onward, actions, frame)
    quick = encode.packet_out_message(PacketOut(1, [port, other], frame, onward))
    assert serialised(quick, xid) == serialised(built, xid)
"""


def test_templates_give_the_frameworks_own_bytes():
    subprocess.run([sys.executable, "-c", COMPARISON], check=True)

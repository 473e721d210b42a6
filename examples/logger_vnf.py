#!/usr/bin/env python3
"""A VNF of kind ``command``: it forwards every frame, and logs each pair of IPv4 addresses once.

functions:
  logger: {kind: command, command: [python3, logger_vnf.py]}
"""

import os
import socket
import struct

ETH_P_ALL, SOL_PACKET, PACKET_AUXDATA, TP_STATUS_VLAN_VALID = 3, 263, 8, 0x10
AUXDATA = struct.Struct("=I12xH2x")  # the status and the VLAN tag of a tpacket_auxdata
LONGEST_FRAME = 2**17  # where segmentation offload is on, frames are far longer than the MTU


def main():
    way_in = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    way_in.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    way_in.bind((os.environ["NSDP_IN"], ETH_P_ALL))
    way_out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    way_out.bind((os.environ["NSDP_OUT"], 0))
    with open(os.environ["NSDP_READY_FILE"], "a") as signal:
        print("ready", file=signal)

    seen = set()
    while True:
        frame, [(_, _, auxdata)], _, sender = way_in.recvmsg(LONGEST_FRAME, socket.CMSG_SPACE(AUXDATA.size))
        status, label = AUXDATA.unpack(auxdata)
        if sender[2] == socket.PACKET_OUTGOING or not status & TP_STATUS_VLAN_VALID:
            continue
        pair = frame[26:30], frame[30:34]
        if frame[12:14] == b"\x08\x00" and pair not in seen and len(seen) < 10000:
            seen.add(pair)
            print(" > ".join(map(socket.inet_ntoa, pair)), flush=True)
        # Linux takes the label off before a socket sees the frame. Without it the switch drops the frame.
        try:
            way_out.send(frame[:12] + struct.pack("!HH", 0x8100, label) + frame[12:])
        except OSError as error:
            if error.errno not in seen:
                seen.add(error.errno)
                print(f"Dropping frames such as this one of {len(frame)} bytes: {error}", flush=True)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""A program for the ``command`` driver: one JSON request on standard input, one reply on standard output.

    controller: {driver: command, command: [python3, command_driver.py]}

It runs each VNF as a namespace on the local Open vSwitch. Put calls to your own orchestrator in the
branches of ``answer``. ``command_driver.py --stop-all`` removes every VNF that it or ``netns`` left running.
"""

import json
import sys
from pathlib import Path

from nsdp_ryu.drivers.instruction import DriverError, Instruction
from nsdp_ryu.drivers.netns import NetnsDriver

orchestrator = NetnsDriver(Path.cwd())


def answer(request):
    """Carry out a request. The same one may come twice, and must then do no more than it did once."""
    if request["action"] == "list":
        return {"instances": [describe(vnf) for vnf in orchestrator.running()], "can_update": True}
    instruction = Instruction.from_dict(request)
    if request["action"] == "start":
        # Traffic follows the reply at once, so reply only when the VNF forwards.
        return {"ports": numbers(orchestrator.apply(instruction))}
    if request["action"] == "update":
        # False declines, and the controller replaces the instance. After an error it keeps its old rules.
        return {"updated": orchestrator.update(instruction)}
    orchestrator.apply(instruction)  # scale or stop
    return {}


def describe(vnf):
    where = {"dpid": vnf.dpid, "ports": numbers(vnf.ports)}
    what = {"function": vnf.function, "mode": vnf.mode, "revision": vnf.revision}
    return {"id": vnf.id, "address": vnf.address, **what, **where}


def numbers(ports):
    return {"in": ports.in_port, "out": ports.out_port}


def stop_all():
    for vnf in orchestrator.running():
        orchestrator.apply(Instruction("stop", vnf.id, "", vnf.dpid, vnf.function, 0, None))
        print(f"Stopped {vnf.id}")


if __name__ == "__main__":
    try:
        if sys.argv[1:] == ["--stop-all"]:
            stop_all()
        else:
            print(json.dumps(answer(json.load(sys.stdin))))
    except DriverError as error:
        sys.exit(str(error))  # the controller shows standard error in its status

"""Script the lab: a Mininet topology of your own, a surge and a failure.

sudo .venv/bin/python examples/lab_script.py
"""

from mininet.topo import Topo

from mininet_scenarios import open_lab
from solver.model import Demand


class Triangle(Topo):
    def build(self):
        s1, s2, s3 = (self.addSwitch(name) for name in ("s1", "s2", "s3"))
        self.addLink(self.addHost("client"), s1)
        self.addLink(self.addHost("server", ip="10.0.0.80/8"), s3)
        self.addLink(s1, s3, bw=10)
        self.addLink(s1, s2, bw=10)
        self.addLink(s2, s3, bw=10)


SCENARIO = {
    "nodes": [{"name": "s1", "capacity": 10}],  # the other switches only forward
    "functions": {"firewall": {"rules": ["tcp dport 23 drop"]}},
    "services": {"web": {"chain": ["firewall"], "match": {"protocol": "tcp", "dst_port": 80}}},
    "controller": {"driver": "netns"},
}


def show(lab, moment):
    lab.wait_settled(demands=1)
    route = lab.wait_until(lambda: lab.plan().route_rows(), "a plan with routes")[0]
    [web] = lab.measure(2).demands
    print(f"{moment}: {web['delivered']:.1f} Mb/s over {' '.join(route['path'])}")


with open_lab(SCENARIO, topo=Triangle()) as lab:
    print(lab.run("client", "ping", "-c1", "-w20", lab.address("server")).stdout.splitlines()[-2])

    lab.send([Demand("s1", "s3", "web", rate=2)])
    show(lab, "At first")

    lab.send([Demand("s1", "s3", "web", rate=5)])  # on the same connections
    lab.set_link("s1", "s3", up=False)
    lab.wait_until(lambda: "s2" in lab.plan().route_rows()[0]["path"], "a plan that avoids the link")
    show(lab, "After the surge and the failure")

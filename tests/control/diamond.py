"""Connections across a diamond of switches, and all that can befall them, under the eye of a referee.

Hosts are at a and d, and the sites b and c lie between them. An event that docs/connections.md lists as a
reason to change instances excuses the connections that it touches, and no others.
"""

from itertools import count

from tests.control.fake_connections import CLIENT, SERVER, Connection
from tests.control.referee import NAT_ADDRESSES, UDP_MEMORY, Referee
from tests.control.simulation import Simulation

OFFICE = "10.0.1.0/24"
IDLE_TIMEOUT = 5
_GRACE = 8  # seconds to read the counters, remove the rules in their phases, and stop the instances


def diamond(*services, dpids=(1, 2, 3, 4), cables=("ab", "bd", "ac", "cd"), **controller):
    """Each service is a match and a chain. The functions are named after their modes, and b is cheaper."""
    compute = {"b": {"capacity": 40, "cost": 1}, "c": {"capacity": 40, "cost": 10}}
    return {
        "nodes": [{"name": name, "dpid": dpid, **compute.get(name, {})} for name, dpid in zip("abcd", dpids)],
        "link_defaults": {"capacity": 100},
        "links": [{"from": u, "to": v} for u, v in cables],
        "functions": {
            **{
                mode: {"mode": mode, "rules": ["tcp dport 1 drop"]} for mode in ("tagged", "bridge", "router")
            },
            "logger": {"command": ["logger"]},
            "tap": {"mode": "tap"},
            "nat": {"kind": "nat", "addresses": str(NAT_ADDRESSES)},
        },
        "services": {
            f"s{number}": {"chain": list(chain), "symmetric": True, **({"match": match} if match else {})}
            for number, (match, chain) in enumerate(services, 1)
        },
        "controller": {"driver": "netns", "idle_timeout": IDLE_TIMEOUT, "buckets": 8, **controller},
    }


class Diamond:
    def __init__(self, document, seed=0, first_ports=(2, 2, 2, 2)):
        self.document = document
        self.dpids = {node["name"]: node["dpid"] for node in document["nodes"]}
        sim = self.sim = Simulation(document, seed, dict(zip(self.dpids.values(), first_ports)))
        self.network = sim.network
        self.outsiders = {node: self.network.host(node) for node in "ad"}  # each on port 1
        self.office = [self.network.add_host(node, f"10.0.1.{n}") for n, node in enumerate("aad", 1)]
        self.referee = Referee(sim, document)
        self.rates = {}  # flow units, of the connections that keep sending
        self._ports = count(40000)
        self._stalled_until = 0
        self._counted = set()  # the TCP connections that were open through the last recovery
        self._unreported = {}  # connections that were excused, each with how many notes there were by then
        self._watch()
        sim.run_until(lambda: sim.loop.settled)
        sim.run(2)

    @property
    def connections(self):
        return [connection for connection in self.referee.records if not connection.ended]

    def sites(self, connection):
        names = {dpid: name for name, dpid in self.dpids.items()}
        return {names[vnf.dpid] for vnf in self.referee.records[connection].instances}

    # The hosts

    def connect(self, client, server, protocol="tcp", port=80, rate=0, eager=False):
        connection = Connection(self.sim, client, server, protocol, (next(self._ports), port), eager)
        self.referee.follow(connection)
        self.rates[connection] = rate
        return connection

    def finish_exchanges(self, limit=30):
        busy = [connection for connection in self.connections if not connection.idle]
        deadline = self.sim.now + limit
        self.sim.run_until(lambda: all(c.idle for c in busy) or self.sim.now > deadline, limit + 1)
        stuck = [connection for connection in busy if not connection.idle]
        assert not stuck, f"stuck: {stuck}; faults: {self.sim.faults()}"

    def talk(self, connections, first=CLIENT):
        """Have both hosts of each connection send, and wait until it has all arrived."""
        for connection in connections:
            connection.talk(first)
        self.finish_exchanges()

    def move_host(self, host, node):
        self.excuse("its host moved", lambda c: host in (c.client, c.server), opener_forgotten=True)
        self.sim.move_host(host, self.dpids[node])

    # The network

    def cut(self, *cables, silently=False):
        for one, other in self.network.cables.items():
            if any((one[0], other[0]) == (self.dpids[u], self.dpids[v]) for u, v in cables):
                self.referee.broken |= {one, other}
                if silently:
                    self.network.silent |= {one, other}
                else:
                    self.sim.set_port(one, False)

    def stall(self, node, seconds):
        self.referee.absent.add(self.dpids[node])
        self._stalled_until = max(self._stalled_until, self.sim.now + seconds)
        self.sim.stall(self.dpids[node], seconds)

    def disconnect(self, node):
        self.referee.absent.add(self.dpids[node])
        self.sim.out_of_reach.add(self.dpids[node])
        self.sim.disconnect(self.dpids[node])

    def wipe(self, node):
        """Have a switch lose its rules. A NAT is an end of the connections on both of its sides."""
        dpid, network, records = self.dpids[node], self.network, self.referee.records

        def ends_here(connection):
            hosts = (network.place(host)[0] for host in (connection.client, connection.server))
            return dpid in (*hosts, *(vnf.dpid for vnf in records[connection].instances if vnf.address))

        self.excuse("its switch lost its rules", ends_here, opener_forgotten=True)
        self.referee.absent.add(dpid)
        self.sim.disconnect(dpid)
        network.switches[dpid].wipe()
        network.memory = {key: value for key, value in network.memory.items() if key[0] != dpid}
        self.sim.connect(dpid)

    def flush_conntrack(self):
        self.excuse("its conntrack entries were lost", lambda _: True, opener_forgotten=True)
        self.network.memory = {k: v for k, v in self.network.memory.items() if k[0] != "connection"}

    def kill(self, name):
        vnf = self.network.vnfs[name]
        self._owe_a_note("its instance died", lambda c: vnf in self.referee.records[c].instances)
        self.sim.kill_vnf(name)

    # The scenario

    def prefer(self, site):
        """Make the other site the dearer one, so that its instances drain."""
        for node in self.document["nodes"][1:3]:
            node["cost"] = 1 if node["name"] == site else 10
        self.sim.reload(self.document)

    def edit_chain(self, service, chain):
        assert self.document["services"][service]["chain"] != list(chain)
        self.document["services"][service]["chain"] = list(chain)
        self.referee.allow(service, tuple(chain))
        self._reload("its chain was edited", [service])

    def edit_rules(self, function):
        self.document["functions"][function]["rules"].append("tcp dport 2 drop")
        self.sim.reload(self.document)

    def edit_command(self):
        self.document["functions"]["logger"]["command"].append("-v")
        users = [name for name, chains in self.referee.chains.items() if any("logger" in c for c in chains)]
        self._reload("its instance was replaced", users)

    # The reckoning

    def repair(self):
        """Undo every fault, and start the controller if it is down."""
        self.network.silent, self.sim.out_of_reach = set(), set()
        for end in sorted(self.referee.broken):
            if not self.network.live(end):
                self.sim.set_port(end, True)
        if not self.sim.running:
            self.sim.restart()
        self.sim.run(max(0, self._stalled_until - self.sim.now) + 0.5)
        for dpid in self.network.switches:
            self.sim.connect(dpid)

    def recover(self, first=SERVER):
        """Repair the network. Every connection must then work, and on its own instances unless excused."""
        sim, referee = self.sim, self.referee
        lasting = {c for c in self.connections if c.open and c.established and c.protocol == "tcp"}
        counted = {c for c in lasting if not referee.records[c].excuse}
        self.repair()
        sim.run(3)
        sim.run_until(lambda: sim.loop.settled)
        referee.broken, referee.absent, referee.changing = set(), set(), {}
        referee.chains = {name: {tuple(s["chain"])} for name, s in self.document["services"].items()}
        for connection in self.connections:
            record = referee.records[connection]
            if record.excuse and (referee.translated(record) or record.opener_forgotten):
                connection.abort()
        self.finish_exchanges()
        self.talk(self.connections, first)
        self.talk(self.connections, not first)
        for connection in self.connections:
            if connection.open:
                referee.records[connection].excuse = ""
        unreported, self._unreported = self._unreported, {}
        for (connection, reason), notes in unreported.items():
            noted = len(sim.notes("connections")) > notes
            assert noted or connection not in lasting, f"unreported: {connection}, though {reason}"
        self._counted = counted

    def check_that_nothing_is_kept(self):
        """Close what is open. All that it used must then go."""
        assert not any("someone else" in warning for warning in self.sim.notes("warning"))
        for connection in self.connections:
            connection.close()
        self.finish_exchanges()
        if any(record.opener_forgotten for record in self.referee.records.values()):
            # No switch saw those end, so they count as open until the deadline.
            self.document["controller"]["connection_drain"] = IDLE_TIMEOUT
            self.excuse("connection_drain has passed", lambda _: True)
            self.sim.reload(self.document)
        heard = [r.heard_at for c, r in self.referee.records.items() if c.protocol == "udp"]
        deadline = max(self.sim.now, max(heard, default=0) + UDP_MEMORY) + IDLE_TIMEOUT + _GRACE
        while self.sim.leftovers() and self.sim.now < deadline:
            self.sim.run(1)
        assert not self.sim.leftovers(), f"kept: {self.sim.leftovers()[:4]}"

    def excuse(self, reason, touched, opener_forgotten=False):
        for connection in filter(touched, self.referee.records):
            record = self.referee.records[connection]
            record.excuse = reason
            record.opener_forgotten |= opener_forgotten

    def _owe_a_note(self, reason, touched):
        """Excuse connections. The journal must speak of those that the controller has had time to count."""
        for connection in filter(touched, self.connections):
            if connection in self._counted and connection.open and self.referee.bound(connection):
                self._unreported[connection, reason] = len(self.sim.notes("connections"))
        self.excuse(reason, touched)

    def _reload(self, reason, services):
        self.referee.changing.update(dict.fromkeys(services, reason))
        self._owe_a_note(reason, lambda c: self.referee.records[c].service in services)
        self.sim.reload(self.document)

    def _watch(self):
        """Once a second, send the steady traffic and see that no instance in use has been stopped."""
        self.sim.later(1, self._watch)
        self.referee.check_instances()
        for connection, rate in self.rates.items():
            if rate and connection.idle and connection.open:
                connection.size = round(rate * self.sim.scenario.flow_unit / 8)
                connection.talk(self.sim.random.random() < 0.7)

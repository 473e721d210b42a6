"""Scenarios that the control loop's tests share."""


def ring(**controller):
    """Five switches in a ring with a chord and a doubled cable. Compute is cheap at b and dearer at d."""
    pairs = ["ab", "bc", "cd", "de", "ea", "bd", "ab"]
    return {
        "nodes": [
            {"name": "a"},
            {"name": "b", "capacity": 10, "cost": 1},
            {"name": "c"},
            {"name": "d", "capacity": 20, "cost": 4},
            {"name": "e", "capacity": 20, "cost": 8},
        ],
        "link_defaults": {"capacity": 30},
        "links": [{"from": u, "to": v} for u, v in pairs],
        "functions": {"fw": {}, "ids": {}, "nat": {}},
        "services": {
            "web": {"chain": ["fw", "ids"], "match": {"protocol": "tcp", "dst_port": 80}},
            "ssh": {"chain": ["fw", "nat"], "match": {"protocol": "tcp", "dst_port": 22}, "symmetric": True},
            "mail": {"chain": ["fw"], "match": {"protocol": "tcp", "dst_port": 25}},
        },
        "controller": {"driver": "netns", "idle_timeout": 10, **controller},
    }


def middleboxes(**controller):
    """The ring, with a function in each mode."""
    document = ring(**controller)
    document["functions"] = {mode: {"mode": mode} for mode in ("tagged", "bridge", "router", "tap")}
    document["functions"]["nat"] = {"kind": "nat", "addresses": "10.0.9.0/28"}
    web, https = ({"protocol": "tcp", "dst_port": port} for port in (80, 443))
    document["services"] = {
        "urgent": {"chain": ["tap", "router"], "match": {**web, "dscp": 46}},
        "web": {"chain": ["bridge", "router"], "match": web, "symmetric": True},
        "https": {"chain": ["bridge", "nat", "tagged"], "match": https, "symmetric": True},
    }
    return document

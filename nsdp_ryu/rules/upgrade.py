"""Carries the connections of release 0.2 over.

Its two-way classes had one tag for both directions, and an entry was the replies' if its group's id was odd.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from nsdp_ryu.rules.affinity import group_of
from nsdp_ryu.rules.classifier import Classifier
from nsdp_ryu.rules.pipeline import Attached, EntryKey, read_entry
from nsdp_ryu.rules.traffic import Direction
from nsdp_ryu.rules.values import Flow, Rule


def is_misdirected(entry: Flow, direction: Direction) -> bool:
    """Tell whether an entry rule has the requests' tag and the replies' group."""
    return not direction.reply and bool(group_of(entry) % 2)


def reply_entries(rules: Sequence[Rule], classifier: Classifier, hosts: Attached) -> Iterator[Flow]:
    """Yield a twin with the replies' tag for each entry that served replies, so that they keep flowing."""
    present = {rule.key for rule in rules}
    for rule in rules:
        tag, destination = read_entry(rule) or (0, "")
        direction = classifier.directions.get(tag)
        if isinstance(rule, Flow) and direction and direction.traffic.two_way and not direction.reply:
            twin = rule._replace(match=EntryKey(0, direction.traffic.tag(True), destination).rule().match)
            # Between two hosts of one switch, one entry served both directions.
            if twin.key not in present and (is_misdirected(rule, direction) or destination in hosts.macs):
                yield twin

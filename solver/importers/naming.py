"""Give every imported node a name of its own, and find nodes by the names that traffic files use."""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from solver.errors import InputError
from solver.importers.topology import RawNode
from solver.scenario.wording import count, quote, some_of, suggest

_LONGEST_LABEL = 80


class NodeNames:
    """The scenario's name for each node."""

    def __init__(self, nodes: Sequence[RawNode], notes: list[str]) -> None:
        labels: dict[str, str] = {}
        for node in nodes:
            if node.key in labels:
                raise InputError(f"{node.where}: duplicate node id {quote(node.key)}")
            labels[node.key] = tidy(node.label) or tidy(node.key) or "node"
        uses = Counter(labels.values())
        taken = {label for label in uses if uses[label] == 1}
        self._by_key: dict[str, str] = {}
        self._by_spelling: dict[str, list[str]] = defaultdict(list)
        for key, label in labels.items():
            name = label
            if uses[label] > 1:
                name, tries = f"{label}-{tidy(key)}", 1
                while name in taken:
                    tries += 1
                    name = f"{label}-{tidy(key)}-{tries}"
                taken.add(name)
            self._by_key[key] = name
            for spelling in {label.casefold(), name.casefold()}:
                self._by_spelling[spelling].append(name)
        self._names = taken
        if repeated := [quote(label) for label in uses if uses[label] > 1]:
            notes.append(f"Nodes that share a label are kept apart by adding their ids: {some_of(repeated)}.")
        if unlabelled := sum(not tidy(node.label) for node in nodes):
            notes.append(f"The id serves as the name of {count(unlabelled, 'node')} with no label.")

    def of_key(self, key: str, where: str) -> str:
        """Return the name of the node that the topology calls ``key``."""
        if key not in self._by_key:
            raise InputError(f"{where}: no node has the id {quote(key)}{suggest(key, self._by_key)}")
        return self._by_key[key]

    def knows(self, word: str) -> bool:
        return tidy(word).casefold() in self._by_spelling

    def find(self, word: str, where: str) -> str:
        """Return the name of the node that a traffic file calls ``word``, in any case."""
        if word in self._names:
            return word
        word = tidy(word)
        found = [word] if word in self._names else self._by_spelling.get(word.casefold(), [])
        if not found:
            # A spreadsheet saves 007 as 7.
            padded = [name for name in self._by_key.values() if name.lstrip("0") == word]
            hint = suggest(padded[0] if padded else word, self._by_key.values())
            raise InputError(f"{where}: unknown node {quote(word)}{hint}")
        if len(found) > 1:
            choices = some_of([quote(name) for name in found])
            raise InputError(f"{where}: {quote(word)} is ambiguous: write one of {choices}")
        return found[0]


def tidy(label: str) -> str:
    """Return a label as a name can have it: short, on one line, and with one spelling for each accent."""
    visible = "".join(letter if letter.isprintable() else " " for letter in label[:1000])
    return " ".join(unicodedata.normalize("NFC", visible).split())[:_LONGEST_LABEL].strip()

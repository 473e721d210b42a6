"""Put users' words into messages, safely and briefly."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Escape whatever a terminal would act on and not show."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quote(value: object) -> str:
    """Show a user's value in a message, cut short if it is long."""
    text = str(value)
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the likeliest choice, or a short list of all."""
    by_spelling = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word[:200].casefold(), by_spelling, n=1)
    if close:
        return f"; did you mean {quote(by_spelling[close[0]])}?"
    if 0 < len(by_spelling) <= 20:
        return "; choose from " + ", ".join(map(printable, by_spelling.values()))
    return ""


def count(number: int, noun: str) -> str:
    """Write ``1 node`` or ``2 nodes``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(words: Sequence[str]) -> str:
    """List the first few words, and count the rest."""
    return ", ".join(words[:4]) + (f" and {len(words) - 4:,} more" if len(words) > 4 else "")


def some_names(names: Iterable[str]) -> str:
    """Quote the first few of users' names, and count the rest."""
    return some_of([quote(name) for name in names])

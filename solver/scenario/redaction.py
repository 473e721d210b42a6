"""Take credentials out of the addresses and commands of a scenario that is to be shown to others."""

from __future__ import annotations

import re
from collections.abc import Sequence

REDACTED = "REDACTED"

_URL = re.compile(r"(?P<scheme>\b[a-z][a-z0-9+]{0,15}://)(?:[^/?#\s]*@)?(?P<place>[^?#\s]*)[^\s'\"]*", re.I)
_SECRET = r"(?:password|passwd|secret|token|api[-_]?key|credentials?|authorization)"
_ASSIGNMENT = re.compile(rf"""({_SECRET}["']?[=:] *(?:(?:Bearer|Basic) )?)("[^"]*"|'[^']*'|[^\s'"]+)""", re.I)
_SECRET_OPTION = re.compile(rf"--?[\w-]{{0,40}}{_SECRET}", re.I)
_OPTION_IN_SCRIPT = re.compile(rf"(\s--?[\w-]{{0,40}}{_SECRET} +|\s(?:-u|--user) +[^\s:]+:)\S+", re.I)


def redact_urls(text: str) -> str:
    """Leave out the user, password, query and fragment of every URL."""
    return _URL.sub(r"\g<scheme>\g<place>", text)


def redact_command(command: Sequence[str]) -> list[str]:
    """Redact URLs, and the values of options, variables and headers whose names say they are secret."""
    words = []
    for before, word in zip(["", *command], command):
        if _SECRET_OPTION.fullmatch(before) or (before in ("-u", "--user") and ":" in word):
            word = REDACTED
        for pattern in (_ASSIGNMENT, _OPTION_IN_SCRIPT):
            word = pattern.sub(rf"\1{REDACTED}", redact_urls(word))
        words.append(word)
    return words

"""Puts the page together as one document that loads nothing else."""

from __future__ import annotations

import base64
import hashlib
import json
from pathlib import Path
from string import Template

_FOLDER = Path(__file__).parent
_SCRIPTS = ("dom.js", "layout.js", "labels.js", "map.js", "plot.js", "panels.js", "page.js")


def render_page(view: object = None) -> str:
    """Return the page. Given the documents of a ``view`` it shows those, and otherwise it asks the API."""
    style = _read("page.css")
    script = '"use strict";\n' + "\n".join(map(_read, _SCRIPTS))
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:; "
        f"base-uri 'none'; form-action 'none'; connect-src '{'none' if view else 'self'}'"
    )
    data = json.dumps(view).replace("<", "\\u003c")  # so that no name can end its element
    return Template(_read("page.html")).substitute(policy=policy, style=style, script=script, view=data)


def _read(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

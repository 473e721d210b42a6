"""Asks a running controller, for ``nsdp status``, ``trace`` and ``export``."""

from __future__ import annotations

import argparse
import http.client
import json
from collections.abc import Mapping
from contextlib import closing
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode, urlsplit

from nsdp_ryu.web.access import token_from_environment
from solver.errors import InputError
from solver.scenario.wording import printable, quote

DEFAULT_ADDRESS = "127.0.0.1:8080"
_TIMEOUT = 15.0


def add_client_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http",
        default=DEFAULT_ADDRESS,
        metavar="HOST:PORT",
        help="the controller's address (%(default)s); its token, if it has one, comes from NSDP_TOKEN",
    )
    parser.add_argument("--json", action="store_true", help="print the API's answer")


def ask(address: str, route: str, query: Mapping[str, object] | None = None) -> Any:
    """Return a document of the API, or raise ``InputError`` with the reason why there is none."""
    host, port = _split(address)
    token, where = token_from_environment(), printable(address)
    target = f"/api/v1/{route}?{urlencode(query or {}, errors='replace')}"
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=_TIMEOUT)) as connection:
            connection.request("GET", target, headers={"Authorization": f"Bearer {token}"} if token else {})
            response = connection.getresponse()
            document = json.loads(response.read())
    except (OSError, UnicodeError, http.client.InvalidURL) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"no controller answers at {where} ({cause}); --http gives its address") from None
    except (ValueError, http.client.HTTPException):
        document = None
    if not isinstance(document, dict) or response.getheader("Server") != "nsdp":
        raise InputError(
            f"what answers at {where} is not the controller's HTTP API; --http gives its address"
        )
    if response.status == HTTPStatus.UNAUTHORIZED:
        raise InputError(f"the controller at {where} needs its token in NSDP_TOKEN")
    if response.status != HTTPStatus.OK:
        raise InputError(printable(str(document.get("error"))))
    return document


def _split(address: str) -> tuple[str, int]:
    try:
        url = urlsplit("//" + address.removeprefix("http://"))  # as the controller's log prints it
        if url.hostname and url.port and url.path in ("", "/"):
            return url.hostname, url.port
    except ValueError:
        pass
    raise InputError(f"--http: expected HOST:PORT, such as {DEFAULT_ADDRESS}, not {quote(address)}")

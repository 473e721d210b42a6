"""Who may ask, and who may change things."""

from __future__ import annotations

import base64
import hmac
import os
from email.message import Message
from http import HTTPStatus
from ipaddress import ip_address
from urllib.parse import urlsplit

from solver.errors import InputError


class RequestError(Exception):
    """A request that gets an error status, with the reason."""

    def __init__(self, status: HTTPStatus, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.headers = headers or {}


def token_from_environment() -> str:
    """Return the token, which is empty if there is none."""
    token = os.environ.get("NSDP_TOKEN", "")
    if not all("!" <= letter <= "~" for letter in token):
        raise InputError("NSDP_TOKEN may hold only ASCII letters, digits and punctuation, and no spaces")
    return token


def is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host.rstrip(".") == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_access(method: str, headers: Message, token: str) -> None:
    """Raise ``RequestError`` unless the request may go ahead."""
    if token and not hmac.compare_digest(_offered_token(headers), token.encode()):
        # Basic makes a browser ask for the token, and keep it for this origin alone.
        challenge = {"WWW-Authenticate": 'Basic realm="nsdp: any name, and NSDP_TOKEN as the password"'}
        raise RequestError(HTTPStatus.UNAUTHORIZED, "the token is missing or wrong", challenge)
    # Another site can point its own name at 127.0.0.1, and would then be its own origin. It has no token.
    if not token and not is_loopback(_host_name(headers)):
        reason = "without NSDP_TOKEN, the controller answers only to localhost or a loopback address"
        raise RequestError(HTTPStatus.FORBIDDEN, reason)
    if method == "POST" and _from_elsewhere(headers):
        raise RequestError(HTTPStatus.FORBIDDEN, "a page from another origin may not change anything")


def _offered_token(headers: Message) -> bytes:
    scheme, _, value = str(headers.get("Authorization", "")).partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(value).partition(b":")[2]
        return value.strip().encode() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""


def _host_name(headers: Message) -> str:
    try:
        return urlsplit(f"//{headers.get('Host', 'localhost')}").hostname or ""
    except ValueError:
        return ""


def _from_elsewhere(headers: Message) -> bool:
    """Browsers say where a request comes from. Other clients send neither header."""
    host, origin = str(headers.get("Host", "")).lower(), headers.get("Origin")
    if origin is not None and str(origin).lower() not in (f"http://{host}", f"https://{host}"):
        return True
    return headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none")

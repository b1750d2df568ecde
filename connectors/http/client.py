"""Puts a what-if to a running daemon. It uses no proxy and follows no redirect, so the token goes nowhere else."""

import math
import ssl
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

import msgspec

from connectors.errors import InputError
from connectors.http.access import read_token
from connectors.http.documents import Refusal, WhatIfAnswer, WhatIfRequest
from connectors.http.openapi import WHAT_IF
from connectors.http.settings import HttpSettings

_PATIENCE_SECONDS = 120


def ask_daemon(url: str, question: WhatIfRequest, settings: HttpSettings, token: str | None = None) -> WhatIfAnswer:
    """`settings` are the daemon's own. They give its token, unless `token` does, and a certificate to trust."""
    if unfit := [symbol for symbol, amount in question.trades.items() if not math.isfinite(amount)]:
        raise InputError(f"the trade in {unfit[0]} must be a finite number")
    headers: dict[str, str | bytes] = {"Content-Type": "application/json"}
    if secret := (token.strip().encode() if token else read_token(settings)):
        if b"\n" in secret or b"\r" in secret:
            raise InputError("the HTTP token has more than one line")
        headers["Authorization"] = b"Bearer " + secret
    try:
        connection, path = _connection(url, settings)
        with closing(connection):
            connection.request("POST", path + WHAT_IF, msgspec.json.encode(question), headers)
            response = connection.getresponse()
            status, body = response.status, response.read()
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"cannot ask the daemon at {url}: {getattr(error, 'strerror', None) or error}") from None
    if status == HTTPStatus.UNAUTHORIZED:
        raise InputError(f"the daemon at {url} " + ("refused the token" if secret else "wants its HTTP token"))
    try:
        if status == HTTPStatus.OK:
            return msgspec.json.decode(body, type=WhatIfAnswer)
        raise InputError(msgspec.json.decode(body, type=Refusal).error)
    except msgspec.DecodeError:
        raise InputError(f"{url} gave no what-if, but {status}: {body[:200].decode(errors='replace')!r}") from None


def _connection(url: str, settings: HttpSettings) -> tuple[HTTPConnection, str]:
    parts = urlsplit(url if "//" in url else f"{'https' if settings.certificate_file else 'http'}://{url}")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("an address is like http://127.0.0.1:9464")
    path = parts.path.rstrip("/").removesuffix(WHAT_IF)
    if parts.scheme == "http":
        return HTTPConnection(parts.hostname, parts.port or 80, _PATIENCE_SECONDS), path
    trust = ssl.create_default_context()
    if settings.certificate_file and settings.certificate_file.exists():
        trust.load_verify_locations(settings.certificate_file)
    return HTTPSConnection(parts.hostname, parts.port or 443, timeout=_PATIENCE_SECONDS, context=trust), path

"""Tokens for OAUTHBEARER: from a file, or from a token endpoint by OAuth 2.0's client credentials grant."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import quote_plus, urlencode

import msgspec
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from connectors.errors import InputError
from connectors.kafka.client.secrets import secret, tls_context
from connectors.kafka.client.web import ask, basic_authorization
from connectors.kafka.settings import KafkaSettings
from connectors.times import SECOND, duration

log = logging.getLogger(__name__)

# The client authenticates again at 85% of a token's life or later, and must find a new token then.
_RENEW_AT = 0.75
_ASK_AGAIN_SECONDS = 1.0
_ERRORS = ("invalid_request", "invalid_client", "invalid_grant", "unauthorized_client", "invalid_scope")


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


@dataclass
class _Held:
    token: str = field(default="", repr=False)
    renew_at: float = -float("inf")
    expires_at: float = -float("inf")
    failure: Exception | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


_held: dict[tuple[object, ...], _Held] = {}
"""A worker has many clients, and endpoints limit how often they may be asked."""


class TokenProvider(AbstractTokenProvider):
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        request = tuple(value for key, value in settings if key.startswith("oauth_") and key != "oauth_extensions")
        self._held = _held.setdefault(request, _Held())

    def extensions(self) -> dict[str, str]:
        return self._settings.oauth_extensions or {}

    def token(self) -> str:
        """Raises `InputError` where a person must act, and a `KafkaError` where waiting may do."""
        if not self._settings.oauth_token_url:
            if token := secret(self._settings, "oauth_token").strip():
                return token
            raise InputError("OAUTHBEARER needs `kafka.oauth_token_url`, or a token in `kafka.oauth_token_file`")
        held = self._held
        with held.lock:
            if (now := time.monotonic()) >= held.renew_at:
                try:
                    grant = self._request()
                except (InputError, KafkaConnectionError) as error:
                    if held.token and not held.failure:
                        log.warning("the OAuth token cannot be renewed: %s", error)
                    held.failure, held.renew_at = error, time.monotonic() + _ASK_AGAIN_SECONDS
                else:
                    held.token, held.failure = grant.access_token, None
                    held.renew_at, held.expires_at = now + _RENEW_AT * grant.expires_in, now + grant.expires_in
            if held.failure and now >= held.expires_at:
                raise held.failure.with_traceback(None)
            return held.token

    def _request(self) -> _Grant:
        settings, url = self._settings, self._settings.oauth_token_url or ""
        if not (password := secret(settings, "oauth_client_secret")):
            raise InputError(
                "OAuth needs a secret: set TAILWATCH_KAFKA__OAUTH_CLIENT_SECRET, or `kafka.oauth_client_secret_file`"
            )
        client = basic_authorization(quote_plus(settings.oauth_client_id or ""), quote_plus(password))
        asked = {"grant_type": "client_credentials", "scope": settings.oauth_scope, "audience": settings.oauth_audience}
        form = urlencode({key: value for key, value in asked.items() if value}).encode()
        context, timeout = tls_context(settings, "oauth_"), duration(settings.timeout) / SECOND / 3
        try:
            status, body = ask(url, {"Authorization": client, "Accept": "application/json"}, context, timeout, form)
        except OSError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                advice = "check `kafka.oauth_ca_file` and the host name"
                raise InputError(f"the token endpoint {url} is not trusted; {advice} ({error})") from None
            raise KafkaConnectionError(f"the token endpoint {url} does not answer: {error}") from None
        if status == 200:
            with suppress(msgspec.MsgspecError, ValueError):
                return msgspec.json.decode(body, type=_Grant, strict=False)
        if status >= 500 or status in (408, 429):
            raise KafkaConnectionError(f"the token endpoint {url} gave status {status}")
        # Only the standard's own words are quoted: an answer may echo the request.
        cause = next((f", {word}" for word in _ERRORS if word.encode() in body), "")
        raise InputError(
            f"the token endpoint {url} gave no token to the client {settings.oauth_client_id!r} "
            f"(status {status}{cause}); check the URL, the secret and the scope"
        )

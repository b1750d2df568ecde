"""Who may read: TLS, the token, and the names by which a loopback server may be called."""

import base64
import hmac
import ipaddress
import ssl
from typing import NoReturn

from connectors.errors import InputError
from connectors.http.settings import HttpSettings


def read_token(settings: HttpSettings) -> bytes | None:
    if settings.token_file:
        try:
            token = settings.token_file.read_bytes().strip()
        except OSError as error:
            raise InputError(f"`http.token_file`: {settings.token_file}: {error.strerror}") from None
    elif settings.token is not None:
        token = settings.token.get_secret_value().strip().encode()
    else:
        return None
    if not token:
        raise InputError("the HTTP token is empty; give one, or unset `http.token` and `http.token_file`")
    return token


def carries_token(authorization: str, token: bytes) -> bool:
    """As a bearer token, or as the password of any user, which is all that a browser can ask for."""
    scheme, _, credentials = authorization.partition(" ")
    offered = credentials.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            offered = base64.b64decode(offered, validate=True).partition(b":")[2]
        except ValueError:
            return False
    elif scheme.lower() != "bearer":
        return False
    return hmac.compare_digest(offered, token)


def tls_context(settings: HttpSettings) -> ssl.SSLContext | None:
    if not settings.certificate_file:
        return None

    def refuse_prompt() -> NoReturn:
        raise InputError("the HTTP server's private key is encrypted; give `http.key_file` without a password")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    files = " and ".join(str(path) for path in (settings.certificate_file, settings.key_file) if path)
    try:
        context.load_cert_chain(settings.certificate_file, settings.key_file, refuse_prompt)
    except ssl.SSLError:
        raise InputError(f"`http.certificate_file`: no PEM certificate with its own private key in {files}") from None
    except OSError as error:
        raise InputError(f"`http.certificate_file`: {files}: {error.strerror}") from None
    return context


def is_local_name(host_header: str) -> bool:
    """Whether a Host header is a number or `localhost`.

    A web site can point a name of its own at 127.0.0.1 and so have a visitor's browser read a loopback server.
    """
    host = host_header.lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in ("", "localhost") or name.endswith(".localhost")
    return True

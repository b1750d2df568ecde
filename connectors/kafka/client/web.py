"""Requests to the services beside a cluster: its schema registry and its token endpoint."""

import base64
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, Request

_LARGEST_ANSWER = 16 << 20


def ask(
    url: str, headers: Mapping[str, str], context: ssl.SSLContext | None, timeout: float, form: bytes | None = None
) -> tuple[int, bytes]:
    """The status and the body, or `OSError`. A redirect is not followed, since it would take the credentials along."""
    opener = OpenerDirector()
    for handler in (ProxyHandler(), HTTPHandler(), HTTPSHandler(context=context)):
        opener.add_handler(handler)
    try:
        with opener.open(Request(url, form, dict(headers)), timeout=timeout) as answer:
            return answer.status, answer.read(_LARGEST_ANSWER)
    except OSError as error:
        raise OSError(str(getattr(error, "reason", None) or error)) from None
    # These quote what was sent or received, which may be a secret.
    except HTTPException:
        raise OSError("the answer is not HTTP") from None
    except ValueError:
        raise OSError("the URL or the credentials hold a character that HTTP does not allow") from None


def basic_authorization(name: str, password: str) -> str:
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"

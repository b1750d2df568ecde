"""A small HTTP server on threads of its own. No request changes anything."""

import errno
import gzip
import ipaddress
import json
import logging
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, TypeAlias
from urllib.parse import parse_qsl, unquote

from connectors.errors import InputError
from connectors.http.access import carries_token, is_local_name, read_token, tls_context
from connectors.http.settings import HttpSettings, split_address

MAX_CONNECTIONS = 64
MAX_BODY_BYTES = 64 << 10
_MOST_DISCARDED_BYTES = 16 << 20
_SILENCE_SECONDS = 10
_SMALLEST_COMPRESSED = 4096

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


Route: TypeAlias = Callable[[Mapping[str, str]], Response]
"""Answers a request, given its query."""


class RequestError(Exception):
    """An operation's refusal, which is sent as `{"error": cause}`."""

    def __init__(self, status: HTTPStatus, cause: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(cause)
        self.response = Response(json.dumps({"error": cause}).encode(), "application/json", status, headers or {})


@dataclass(frozen=True)
class Operation:
    """A route of the JSON interface."""

    method: str
    path: str
    """Like "/v1/books/{book}"."""
    answer: Callable[..., bytes]
    """Gives JSON. Its keyword arguments are the path's parameters and, for a POST, `body`."""

    def parameters(self, path: str) -> dict[str, str] | None:
        """None if the path is another."""
        own, given = self.path.split("/"), path.split("/")
        pairs = list(zip(own, given, strict=False))
        if len(own) != len(given) or any(part != text for part, text in pairs if not part.startswith("{")):
            return None
        return {part[1:-1]: unquote(text) for part, text in pairs if part.startswith("{")}


@contextmanager
def listening(
    settings: HttpSettings, routes: Mapping[str, Route], probes: Mapping[str, Route], api: Sequence[Operation] = ()
) -> Iterator[str]:
    """Serve until the block ends, and give the URL. `probes` hold nothing confidential and need no token."""
    with _Server(settings, routes, probes, api) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True)
        thread.start()
        try:
            yield server.url
        finally:
            server.shutdown()
            thread.join()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(
        self, settings: HttpSettings, routes: Mapping[str, Route], probes: Mapping[str, Route], api: Sequence[Operation]
    ) -> None:
        self.routes, self.probes, self.api = routes, probes, api
        self.token, self.tls = read_token(settings), tls_context(settings)
        self._places = threading.BoundedSemaphore(MAX_CONNECTIONS)
        host, port = split_address(settings.listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"cannot listen on {settings.listen}: {cause}; "
                "choose another address with `http.listen` (for the demo, --listen)"
            ) from None
        address, port = self.socket.getsockname()[:2]
        self.loopback = ipaddress.ip_address(address).is_loopback
        self.url = f"{'https' if self.tls else 'http'}://{settings.listen.rpartition(':')[0]}:{port}"
        if not self.loopback and not self.token:
            log.warning("anyone who can reach %s can read positions and risk; set `http.token_file`", self.url)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """On the connection's own thread, so that a client silent in the TLS handshake holds up no other."""
        try:
            request.settimeout(_SILENCE_SECONDS)
            with self.tls.wrap_socket(request, server_side=True) if self.tls else request as connection:
                _Handler(connection, client_address, self)
        except OSError as error:
            log.debug("connection from %s: %s", client_address[0], error)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        length = self.headers.get("Content-Length", "")
        self._unread = int(length) if length.isdecimal() and len(length) < 19 else None
        path, _, query = self.path.partition("?")
        try:
            response = self._answer(path, query)
        except RequestError as error:
            response = error.response
        except (TimeoutError, ConnectionError):
            raise
        except Exception:
            log.exception("could not answer a request for %s", path)
            response = _refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "see the log")
        self._send(response)
        self._discard_body()

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def _answer(self, path: str, query: str) -> Response:
        server, method = self.server, "GET" if self.command == "HEAD" else self.command
        if path not in server.probes and (refusal := self._unauthorised()):
            return refusal
        for operation in server.api:
            if (parameters := operation.parameters(path)) is not None:
                if method != (allowed := operation.method):
                    raise RequestError(HTTPStatus.METHOD_NOT_ALLOWED, f"use {allowed}", {"Allow": allowed})
                body = {"body": self._body()} if method == "POST" else {}
                return Response(operation.answer(**parameters, **body), "application/json")
        route = server.probes.get(path) or server.routes.get(path)
        if route is None:
            paths = [*server.routes, *(operation.path for operation in server.api), *server.probes]
            return _refusal(HTTPStatus.NOT_FOUND, f"the paths are {', '.join(paths)}")
        if method != "GET":
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED, "this path is read-only", {"Allow": "GET, HEAD"})
        return route(dict(parse_qsl(query)))

    def _body(self) -> bytes:
        if self._unread is None:
            raise RequestError(HTTPStatus.LENGTH_REQUIRED, "send the body whole, with its Content-Length")
        if self._unread > MAX_BODY_BYTES:
            raise RequestError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a request may hold {MAX_BODY_BYTES} bytes")
        length, self._unread = self._unread, 0
        return self.rfile.read(length)

    def _discard_body(self) -> None:
        """Closing a socket with unread data resets it, and the client would never see why it was refused."""
        if self._unread is None and "Transfer-Encoding" in self.headers:
            self.connection.settimeout(1)
            self._unread = _MOST_DISCARDED_BYTES
        left = min(self._unread or 0, _MOST_DISCARDED_BYTES)
        while left > 0 and (part := self.rfile.read(min(left, MAX_BODY_BYTES))):
            left -= len(part)

    def _unauthorised(self) -> Response | None:
        if self.server.token:
            if not carries_token(self.headers.get("Authorization", ""), self.server.token):
                advice = "send the token as a bearer token, or in a browser as the password of any user"
                return _refusal(HTTPStatus.UNAUTHORIZED, advice, {"WWW-Authenticate": 'Basic realm="Tailwatch"'})
        elif self.server.loopback and not is_local_name(self.headers.get("Host", "")):
            return _refusal(HTTPStatus.FORBIDDEN, "call this server by its address or as localhost, or set a token")
        return None

    def _send(self, response: Response) -> None:
        body = response.body
        headers = {
            "Content-Type": response.content_type,
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            **response.headers,
        }
        if len(body) >= _SMALLEST_COMPRESSED and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=1), "gzip"
        self.send_response(response.status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def version_string(self) -> str:
        return "tailwatch"

    def log_message(self, format: str, *arguments: Any) -> None:
        """Requests are not logged: there is one every few seconds, and a mistaken one may hold a secret."""


def _refusal(status: HTTPStatus, advice: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(f"{status.phrase}: {advice}\n".encode(), status=status, headers=headers or {})

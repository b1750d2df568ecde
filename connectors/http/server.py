"""A small read-only HTTP server on threads of its own."""

import errno
import gzip
import ipaddress
import logging
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, TypeAlias
from urllib.parse import parse_qsl

from connectors.errors import InputError
from connectors.http.access import carries_token, is_local_name, read_token, tls_context
from connectors.http.settings import HttpSettings, split_address

MAX_CONNECTIONS = 64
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


@contextmanager
def listening(settings: HttpSettings, routes: Mapping[str, Route], probes: Mapping[str, Route]) -> Iterator[str]:
    """Serve until the block ends, and give the URL. `probes` hold nothing confidential and need no token."""
    with _Server(settings, routes, probes) as server:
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

    def __init__(self, settings: HttpSettings, routes: Mapping[str, Route], probes: Mapping[str, Route]) -> None:
        self.routes, self.probes = routes, probes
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

    def do_GET(self) -> None:
        self._send(self._answer())

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._send(_refusal(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only", {"Allow": "GET, HEAD"}))

    do_PUT = do_PATCH = do_DELETE = do_POST

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        server = self.server
        if path not in server.probes and (refusal := self._unauthorised()):
            return refusal
        route = server.probes.get(path) or server.routes.get(path)
        if route is None:
            return _refusal(HTTPStatus.NOT_FOUND, f"the paths are {', '.join([*server.routes, *server.probes])}")
        try:
            return route(dict(parse_qsl(query)))
        except Exception:
            log.exception("could not answer a request for %s", path)
            return _refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "see the log")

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

"""The daemon's HTTP paths."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus

from connectors.http.prometheus import metrics_route
from connectors.http.server import Response, Route, listening
from connectors.http.settings import HttpSettings
from monitor.report.page import encode, page
from monitor.report.view import View
from monitor.status.api import operations
from monitor.status.board import Board
from monitor.status.metrics import METRICS
from monitor.status.screen import page_content, present

log = logging.getLogger(__name__)


@contextmanager
def serving(
    settings: HttpSettings, board: Board, *, healthy: Callable[[], bool], ready: Callable[[], bool]
) -> Iterator[str]:
    """Serve until the block ends, and give the URL. `healthy` and `ready` are called on other threads."""

    def document(query: Mapping[str, str]) -> Response:
        return Response(page(page_content(board, None, "")), "text/html; charset=utf-8")

    def status(query: Mapping[str, str]) -> Response:
        return _json(page_content(board, query.get("book"), query.get("portfolio", "")))

    def now(query: Mapping[str, str]) -> Response:
        rows = query.get("rows", "")
        places = None if rows == "all" else map(int, re.findall(r"[0-9]{1,6}", rows))
        return _json(present(board, query.get("book"), query.get("portfolio", ""), places))

    routes = {"/": document, "/status.json": status, "/live.json": now, "/metrics": metrics_route(METRICS, board.books)}
    probes = {"/healthz": _probe(healthy, b"stuck\n"), "/readyz": _probe(ready, b"not ready\n")}
    with listening(settings, routes, probes, operations(board)) as url:
        log.info("serving the page at %s/ and metrics at %s/metrics", url, url)
        yield url


def _json(view: View) -> Response:
    return Response(encode(view).encode(), "application/json")


def _probe(passes: Callable[[], bool], failure: bytes) -> Route:
    return lambda query: Response(b"ok\n") if passes() else Response(failure, status=HTTPStatus.SERVICE_UNAVAILABLE)

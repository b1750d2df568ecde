"""The JSON interface under /v1. It reads the board and what a close has left, and takes no lock that a close holds."""

import json
from http import HTTPStatus

import msgspec

from connectors.errors import InputError
from connectors.http import openapi
from connectors.http.documents import BooksAnswer, BookSummary, PortfolioAnswer, WhatIfAnswer, WhatIfRequest
from connectors.http.server import Operation, RequestError
from connectors.http.throttle import Throttle
from connectors.schema.messages import Record
from connectors.times import duration
from monitor.status.board import Board, BookStatus
from monitor.status.live import aged


def operations(board: Board) -> list[Operation]:
    throttle = Throttle()

    def what_if(body: bytes) -> bytes:
        with throttle.turn():
            return _encoded(_what_if(board, _question(body)))

    return [
        Operation("GET", openapi.BOOKS, lambda: _encoded(BooksAnswer(list(map(_summary, board.books()))))),
        Operation("GET", openapi.PORTFOLIO, lambda book, name: _encoded(_portfolio(board, book, name))),
        Operation("POST", openapi.WHAT_IF, what_if),
        Operation("GET", openapi.DESCRIPTION, lambda: json.dumps(openapi.description(), indent=2).encode()),
    ]


def _summary(book: BookStatus) -> BookSummary:
    return BookSummary(
        book=book.name,
        active=book.active,
        interval=book.config.interval,
        symbols=list(book.factors.tradable),
        portfolios=list(book.config.portfolios),
        as_of=book.close.realized.as_of if book.close else None,
        sequence=book.close.realized.sequence if book.close else None,
    )


def _portfolio(board: Board, book_name: str, name: str) -> PortfolioAnswer:
    book = _running(board, WhatIfRequest(book=book_name, portfolio=name, trades={}))
    portfolios, figure = book.config.portfolios, book.live.figures.get(name)
    return PortfolioAnswer(
        book=book.name,
        portfolio=name,
        parent=portfolios[name].parent,
        children=[child for child, one in portfolios.items() if one.parent == name],
        close=book.risk.get(name),
        live=figure.message if figure else None,
    )


def _what_if(board: Board, question: WhatIfRequest) -> WhatIfAnswer:
    book = _running(board, question)
    if not duration(book.config.live_every):
        raise RequestError(
            HTTPStatus.CONFLICT, f"a what-if needs live figures, and book {book.name} has `live_every` 0"
        )
    if (ask := book.live.what_if) is None:
        raise _unavailable(f"book {book.name} has no live figures yet")
    old = book.live.is_old(question.portfolio)
    try:
        found = ask(question.portfolio, question.trades)
    except InputError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
    return WhatIfAnswer.of(*([aged(one) if old else one for one in side] for side in (found.before, found.after)))


def _question(body: bytes) -> WhatIfRequest:
    try:
        question = msgspec.json.decode(body, type=WhatIfRequest)
        json.loads(body, object_pairs_hook=_refuse_repeats)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        example = '{"book": "us", "portfolio": "desk", "trades": {"SPY": 1000}}'
        raise RequestError(HTTPStatus.BAD_REQUEST, f"{error}; a request is like {example}") from None
    return question


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    """A decoder keeps the last of two trades in one symbol, and the answer would be to another question."""
    seen = set()
    for key, _ in pairs:
        if key in seen:
            raise ValueError(f"{key} is given twice")
        seen.add(key)


def _running(board: Board, question: WhatIfRequest) -> BookStatus:
    books = {book.name: book for book in board.books()}
    try:
        book = books[question.book_among({name: book.config.portfolios for name, book in books.items()})]
    except InputError as error:
        raise RequestError(HTTPStatus.NOT_FOUND, str(error)) from None
    if not book.active:
        raise _unavailable(f"this worker does not hold book {book.name}: it is starting, or another worker has it")
    return book


def _unavailable(cause: str) -> RequestError:
    return RequestError(HTTPStatus.SERVICE_UNAVAILABLE, cause, {"Retry-After": "1"})


def _encoded(answer: Record) -> bytes:
    """A number that is not finite is an error here, and never a `null` that reads as no figure."""
    return json.dumps(answer.plain(), allow_nan=False, separators=(",", ":")).encode()

"""What the live page asks for: all about a close, once; and several times a second, the little that it has in view."""

from collections.abc import Iterable

from connectors.schema.messages import LiveMessage
from connectors.times import duration
from monitor.config import BookConfig
from monitor.report.view import View, book_view, tree_row
from monitor.status.board import Board, BookStatus

_STATUS_CODES = {"ok": 0, "warming_up": 3, "degraded": 6}
_LIMIT_CODES = {"ok": 0, "warning": 1, "breached": 2}


def page_content(board: Board, name: str | None, portfolio: str) -> View:
    """For one book and portfolio; where a name is unknown, for the first there is."""
    known = board.book(name)
    chosen = _chosen(known.config, portfolio)
    book, chronicle = board.past(known.name, chosen)
    view = book_view(book.name, book.config, chronicle, book.risk, book.factors.differences) | {
        "chosen": chosen,
        "version": book.version.hex,
        "in_money": book.config.portfolios[chosen].exposures is not None,
        "live_enabled": duration(book.config.live_every) > 0,
        "models": [(model, health.status) for model, health in book.close.models.items()] if book.close else [],
        "now": present(board, book.name, chosen, ()),
    }
    return {"live": True, "simulated": board.simulated, "names": board.names, "books": [view]}


def present(board: Board, name: str | None, portfolio: str, places: Iterable[int] | None) -> View:
    """The rows at these `places` in the configuration, or all; one portfolio in full; and the book's health.

    `states` has a character for every portfolio, so that the page learns at once of trouble in a row out of view.
    """
    book = board.book(name)
    figures, names = book.live.figures, list(book.config.portfolios)
    asked = names if places is None else [names[place] for place in set(places) if place < len(names)]
    chosen = figures.get(_chosen(book.config, portfolio))
    return {
        "name": book.name,
        "version": book.version.hex,
        "states": "".join([_state(figures[key].message) if key in figures else "-" for key in names]),
        "rows": [_row(figures[key].message) for key in asked if key in figures],
        "figure": chosen and chosen.message.plain() | {"running_pnl": chosen.running_pnl},
        "active": book.active,
        "problem": book.problem,
        "overdue": book.timeliness.overdue if book.timeliness.old else None,
        "feed": _feed(book, board.clock()),
    }


def _chosen(config: BookConfig, portfolio: str) -> str:
    if portfolio in config.portfolios:
        return portfolio
    return next(name for name, one in config.portfolios.items() if one.parent is None)


def _state(message: LiveMessage) -> str:
    """A digit: its status and the state of its worst limit."""
    return str(_STATUS_CODES[message.status] + max([_LIMIT_CODES[use.state] for use in message.limits], default=0))


def _row(message: LiveMessage) -> View:
    return tree_row(message, message.limits, var=message.var, es=message.es, pnl=message.day_pnl, state=_state(message))


def _feed(book: BookStatus, now: float) -> View | None:
    if book.feed is None or book.last_tick_at is None:
        return None
    return {
        "lag": book.feed.lag,
        "gaps": book.feed.gaps,
        "market_open": book.timeliness.market_open,
        "silence": now - book.last_tick_at,
        "counts": list(book.feed.counts.items()),
        "rejected": list(book.feed.rejected.items()),
    }

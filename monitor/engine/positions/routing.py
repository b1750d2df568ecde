"""Whose each trade is, and the rejection of one that cannot be booked."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace

from connectors.codecs.events import encode_event
from connectors.schema.events import BadFill, Declaration, Event, Fill, Positions, Trade
from connectors.schema.messages import Rejection
from connectors.times import iso
from monitor.config import BookConfig
from monitor.engine.instruments.universe import Universe
from monitor.engine.positions.hierarchy import Hierarchy


class Routing:
    def __init__(self, book: str, books: Mapping[str, BookConfig], universe: Universe) -> None:
        self.book, self._books = book, books
        self.hierarchy = Hierarchy(books[book].portfolios)
        self.universe = universe
        portfolios = books[book].portfolios
        self.totals = {name for name, one in portfolios.items() if one.exposures is None and one.quantities is None}
        self._folded_rows = {_folded(name): row for name, row in self.hierarchy.rows.items()}

    def among(self, universe: Universe) -> "Routing":
        routing = copy(self)
        routing.universe = universe
        return routing

    def row(self, trade: Trade) -> int | None:
        """A name that is wrong only in case or spaces has the row too, so that its rejection marks the portfolio."""
        if trade.book not in (None, self.book):
            return None
        if (row := self.hierarchy.rows.get(trade.portfolio)) is None and self.unclaimed(trade):
            return self._folded_rows.get(_folded(trade.portfolio))
        return row

    def unclaimed(self, trade: Trade) -> str | None:
        """Of a trade that is not this book's: the cause, if it is no other book's either."""
        if trade.book is None and any(trade.portfolio in book.portfolios for book in self._books.values()):
            return None
        if trade.book != self.book and trade.book in self._books:
            return None
        return f"there is no portfolio {trade.portfolio}" + (f" in book {trade.book}" if trade.book else "")

    def screen(
        self, events: Sequence[Event], latest_statement: int, declared: Collection[str]
    ) -> tuple[list[Event], list[Rejection]]:
        """Reject at once the fills that no close could book. In a daily book the close may be hours away.

        One without a stamp is put after `latest_statement`, so that only a `positions` event that follows clears it.
        A symbol that has been `declared` joins the universe only at the close.
        """
        kept: list[Event] = []
        rejections, new = [], {event.symbol for event in events if isinstance(event, Declaration)}
        for event in events:
            if not isinstance(event, Fill | BadFill):
                kept.append(event)
                latest_statement = max(latest_statement, event.timestamp * isinstance(event, Positions))
            elif (row := self.row(event)) is None:
                if cause := self.unclaimed(event):
                    rejections.append(self.rejection(event, cause))
                    # Where only the book is misnamed, the portfolio is known.
                    kept += [replace(_bad(event, cause), book=None)] * (event.portfolio in self.hierarchy.rows)
            elif isinstance(event, BadFill):
                rejections.append(self.rejection(event, event.cause))
                kept.append(replace(event, record="", timestamp=event.timestamp or latest_statement))
            elif cause := misnamed(event, self.hierarchy.names[row]):
                rejections.append(self.rejection(event, cause))
                kept.append(_bad(event, cause))
            elif (
                event.cancel
                or (event.symbol not in self.universe.index and (event.symbol in declared or event.symbol in new))
                or (cause := unbookable(self.universe, event)) is None
            ):
                kept.append(event)
            else:
                rejections.append(self.rejection(event, cause))
                kept.append(_bad(event, cause))
        return kept, rejections

    def rejection(self, trade: Trade, cause: str) -> Rejection:
        if isinstance(trade, Positions):
            record = f"positions of {trade.portfolio} at {iso(trade.timestamp)}: {trade.exposures or trade.quantities}"
        else:
            record = encode_event(trade).decode()
        reason = "positions" if isinstance(trade, Positions) else "fill"
        return Rejection(reason=reason, detail=f"book {self.book}: {cause}", record=record[:500])


def misnamed(trade: Trade, portfolio: str) -> str | None:
    return None if trade.portfolio == portfolio else f"there is no portfolio {trade.portfolio} (is it {portfolio}?)"


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


def unbookable(universe: Universe, fill: Fill) -> str | None:
    """Why no close could book it."""
    symbol, price = fill.symbol or "", fill.price or 0.0
    if (at := universe.index.get(symbol)) is None:
        return f"{symbol} is not among the book's symbols"
    if not (price > 0 or universe.margined[at] or (price == 0 and universe.derivative[at])):
        return "`price` must be positive"
    if fill.currency and (own := universe.currency(symbol)) not in (None, fill.currency):
        return f"its `currency` is {fill.currency}, and the price of {symbol} is in {own}"
    return None


def _bad(fill: Fill | BadFill, cause: str) -> BadFill:
    """One whose rejection has been published."""
    return BadFill(
        timestamp=fill.timestamp, portfolio=fill.portfolio, id=fill.id, book=fill.book, cause=cause, record=""
    )

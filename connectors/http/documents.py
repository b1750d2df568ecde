"""The requests and answers of the JSON interface."""

from collections.abc import Collection, Mapping, Sequence
from typing import Self

from connectors.errors import InputError
from connectors.schema.messages import LiveMessage, Record, RiskMessage


class WhatIfRequest(Record, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """`trades` are by symbol, in the portfolio's own unit. `book` is needed where several have such a portfolio."""

    book: str | None = None
    portfolio: str
    trades: dict[str, float]

    def book_among(self, portfolios: Mapping[str, Collection[str]]) -> str:
        """`portfolios` are those of each book."""
        if self.book is not None and self.book not in portfolios:
            raise InputError(f"there is no book {self.book}; the books are {', '.join(portfolios)}")
        books = [book for book, names in portfolios.items() if self.book in (None, book) and self.portfolio in names]
        if not books:
            raise InputError(f"there is no portfolio {self.portfolio}" + f" in book {self.book}" * bool(self.book))
        if len(books) > 1:
            raise InputError(f"say which book: {', '.join(books)} each have a portfolio {self.portfolio}")
        return books[0]


class BeforeAndAfter(Record, frozen=True):
    portfolio: str
    before: LiveMessage
    after: LiveMessage


class WhatIfAnswer(BeforeAndAfter, frozen=True):
    """`parents` has the same for each parent, from the nearest up."""

    parents: list[BeforeAndAfter]

    @classmethod
    def of(cls, before: Sequence[LiveMessage], after: Sequence[LiveMessage]) -> Self:
        own, *parents = (BeforeAndAfter(old.portfolio, old, new) for old, new in zip(before, after, strict=True))
        return cls(own.portfolio, own.before, own.after, parents)

    @property
    def pairs(self) -> list[BeforeAndAfter]:
        return [self, *self.parents]


class PortfolioAnswer(Record, frozen=True, kw_only=True):
    """The latest close and live figure. Either is absent while there is none."""

    book: str
    portfolio: str
    parent: str | None = None
    children: list[str]
    close: RiskMessage | None = None
    live: LiveMessage | None = None


class BookSummary(Record, frozen=True, kw_only=True):
    """`active` is whether this worker runs the book. `as_of` and `sequence` are those of its latest close."""

    book: str
    active: bool
    interval: str
    symbols: list[str]
    portfolios: list[str]
    as_of: str | None = None
    sequence: int | None = None


class BooksAnswer(Record, frozen=True):
    books: list[BookSummary]


class Refusal(Record, frozen=True):
    error: str

"""`tailwatch check`"""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.errors import InputError

if TYPE_CHECKING:
    from monitor.config import BookConfig, Config
    from monitor.config.factors import Factors

_LISTED_FACTORS = 20


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration, in TOML.")],
    connect: Annotated[
        bool,
        typer.Option("--connect", help="Also test the brokers, topics and access rules, and decode a few records."),
    ] = False,
) -> None:
    """Validate a configuration, and show what each book will run. Contacts no broker without --connect."""
    from monitor.config import load_config
    from monitor.engine.book import open_book

    settings = load_config(config)
    lines = [f"{config} is valid"]
    for name, book in settings.books.items():
        if missing := [path for path in (*book.history, book.initial_state) if path and not path.exists()]:
            raise InputError(f"book {name}: {missing[0]} does not exist")
        plan = open_book(settings, name).plan
        models = [f"{spec.name} (given realized covariances)" if spec.optional else spec.name for spec in plan.specs]
        lines += [
            f"book {name}: {_counted(len(plan.factors.tradable), 'symbol')}, "
            f"closing every {book.interval} on calendar {book.calendar}",
            *_instrument_lines(book, plan.factors),
            f"  portfolios: {', '.join(book.portfolios)}",
            f"  models: {', '.join(models)}",
            f"  fitted on up to {plan.window} closes, every {plan.refit_every}",
        ]
    print("\n".join(lines), flush=True)
    if connect:
        _check_kafka(settings)


def _instrument_lines(book: "BookConfig", factors: "Factors") -> Iterator[str]:
    kinds = Counter(one.kind.replace("cash", "cash balance") for one in factors.tradable.values())
    if set(kinds) != {"share"}:
        yield f"  instruments: {', '.join(_counted(count, kind) for kind, count in kinds.items())}"
    if factors.names != tuple(factors.tradable):
        more = len(factors.names) - _LISTED_FACTORS
        yield f"  risk factors: {', '.join(factors.names[:_LISTED_FACTORS])}" + f" and {more} more" * (more > 0)
    if book.currency:
        others = sorted({one.currency for one in factors.tradable.values() if one.currency} - {book.currency})
        yield f"  reports in {book.currency}" + f", converting {', '.join(others)}" * bool(others)
    if book.scenarios:
        yield f"  scenarios: {', '.join(book.scenarios)}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _check_kafka(config: "Config") -> None:
    from connectors.kafka.inspection import BookInput, inspect_cluster
    from connectors.kafka.topics import tick_topics
    from connectors.times import duration

    books = [
        BookInput(name, tick_topics(config.kafka, book.tick_topics), book.symbols, duration(book.interval))
        for name, book in config.books.items()
    ]
    # What the decoder would log is among the findings.
    logging.getLogger("connectors.kafka.consume").setLevel(logging.ERROR)
    levels = Counter[str]()
    for finding in inspect_cluster(config.kafka, config.input, books):
        print(f"{finding.level:<8}{finding.text}", flush=True)
        levels[finding.level] += 1
    summary = f"errors: {levels['error']}, warnings: {levels['warning']}"
    if levels["error"]:
        raise InputError(f"Kafka is not ready for this configuration ({summary})")
    print(f"Kafka is ready ({summary})")

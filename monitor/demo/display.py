"""The demo in a terminal: a table that is redrawn, or where output is piped, plain lines."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from connectors.schema.messages import LimitState, RiskMessage
from monitor.status.board import BookStatus

_COLOURS = {"ok": "green", "warming_up": "cyan", "degraded": "red"}
_LIMIT_STYLES = {"ok": "green", "warning": "yellow", "breached": "bold white on red"}
_WARM_START_SECONDS = 8
_COMPILING = "A first run compiles each model as it joins, which takes a few minutes in all."


@contextmanager
def display(url: str) -> Iterator[Callable[[BookStatus], None]]:
    """Gives the function to call, a few times a second, with the state of the book."""
    console = Console(highlight=False)
    introduction = f"Tailwatch on a SIMULATED market. Charts: {url}/  Stop: Ctrl-C"
    started, printed = time.monotonic(), None
    states: dict[tuple[str, str], LimitState] = {}

    def print_lines(book: BookStatus) -> None:
        nonlocal printed
        if book.close is not printed:
            printed = book.close
            print(*map(_line, book.risk.values()), sep="\n", flush=True)
        for name, (figure, *_) in book.live.figures.items():
            for use in figure.limits:
                if states.get((name, use.name), "ok") != use.state:
                    states[name, use.name] = use.state
                    print(
                        f"{figure.as_of}  {book.name}  {name}  {use.name} limit {use.use:.0%} {use.state}", flush=True
                    )

    def redraw(book: BookStatus) -> None:
        warming = not book.risk or any(message.status == "warming_up" for message in book.risk.values())
        slow = warming and time.monotonic() - started > _WARM_START_SECONDS
        live.update(Group(*_tables(book), Text(_COMPILING * slow, style="yellow")), refresh=True)

    if console.is_interactive:
        console.print(introduction, style="bold", markup=False)
        with Live(console=console, auto_refresh=False) as live:
            yield redraw
    else:
        print(introduction, flush=True)
        yield print_lines


def _line(message: RiskMessage) -> str:
    words = [message.as_of, message.book, message.portfolio, message.status, f"P&L {message.pnl:+.0f}"]
    if figure := message.headline:
        words += [f"{100 * figure.confidence:g}% VaR {figure.var:.0f}", f"ES {figure.es:.0f}"]
    if message.limit:
        words.append(f"limit {message.limit.use:.0%}{' BREACHED' * message.limit.breached}")
    return "  ".join(words)


def _tables(book: BookStatus) -> list[RenderableType]:
    if book.close is None:
        return [Text("Starting.")]
    realized, config = book.close.realized, book.config
    ticks = book.feed.counts.get("accepted", 0) if book.feed else 0
    risk = _table("Portfolio", "VaR", "ES", "Limit used", "Day's P&L", "Loss > VaR", "Status")
    for name, (figure, *_) in book.live.figures.items():
        limit = max(figure.limits, key=lambda use: use.use, default=None)
        risk.add_row(
            name,
            "" if figure.var is None else Text(f"{figure.var:,.0f}", style="bold"),
            "" if figure.es is None else f"{figure.es:,.0f}",
            Text(f"{limit.name} {limit.use:.0%}", style=_LIMIT_STYLES[limit.state]) if limit else "",
            f"{figure.day_pnl:+,.0f}",
            str(book.breaches.get(name, 0)),
            Text(figure.status.replace("_", " "), style=_COLOURS[figure.status]),
        )
    models = _table("Model", *book.risk)
    for model, health in book.close.models.items():
        models.add_row(model, *(_opinion(message, model) or health.status for message in book.risk.values()))
    legend = (
        f"VaR is the loss that has a {1 - config.headline[1]:.0%} chance of being exceeded in the next "
        f"{config.interval}.\nES is the average loss when it is. Both come from a weighted pool of models.\n"
        "Each model's VaR at the last close, and its weight:"
    )
    return [Text(f"Close {realized.sequence} at {realized.as_of}, {ticks:,} ticks"), risk, Text(legend), models]


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD)
    for heading in others:
        table.add_column(heading, justify="right")
    return table


def _opinion(message: RiskMessage, model: str) -> str | None:
    if pooled := message.headline:
        for figure in message.risk:
            if (figure.model, figure.horizon, figure.confidence) == (model, pooled.horizon, pooled.confidence):
                return f"{figure.var:,.0f}  {message.weights.get(model, 0):4.0%}"
    return None

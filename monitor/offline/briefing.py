"""What a replay comes to, in words: each portfolio's latest risk, where it comes from, and how its VaR has done."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from connectors.files.message_files import latest_risk
from connectors.schema.messages import POOL, RiskMessage
from connectors.times import DAY, duration
from monitor.config import Config
from monitor.offline.evaluation.ranking import Result
from monitor.offline.evaluation.verdicts import headline_backtest, verdict, wrapped

_MOST_PORTFOLIOS, _MOST_PARTS = 20, 3


def briefing(directory: Path, summary: Result, config: Config, row: str = "day") -> str:
    """`row` is what an interval of "1d" stands for: a table may have a row a week."""
    latest = latest_risk(directory, {(name, one) for name, book in config.books.items() for one in book.portfolios})
    lines = []
    for name, book in config.books.items():
        messages = [latest[name, owner] for owner in book.portfolios if (name, owner) in latest]
        if not messages:
            lines += ["", f"Book {name} had no new close."]
            continue
        daily, as_of = duration(book.interval) == DAY, max(one.as_of for one in messages)
        spans = {
            count: f"{count} {row}{'s' * (count > 1)}" if daily else f"{count} x " * (count > 1) + book.interval
            for count in book.horizons
        }
        currency = f", in {book.currency}" if book.currency else ""
        lines += ["", f"Book {name} at {as_of[:10] if daily else as_of}{currency}"]
        for message in _shown(messages):
            record = summary["books"].get(name, {}).get("portfolios", {}).get(message.portfolio)
            first, *rest = _sentences(message, spans, headline_backtest(record) if record else None)
            lines += ["", f"  {message.portfolio}: {first}", *wrapped(rest, "    ")]
        if (hidden := len(messages) - _MOST_PORTFOLIOS) > 0:
            lines += ["", f"  And {hidden:,} more. Those over a limit or in doubt, and then the largest, are shown."]
    advice = f"`tailwatch compare {shlex.quote(str(directory))}` tests the models"
    return "\n".join([*lines, "", f"Open {directory / 'report.html'} in a browser for the rest. {advice}."])


def _shown(messages: Sequence[RiskMessage]) -> list[RiskMessage]:
    def urgency(one: RiskMessage) -> tuple[bool, bool, float]:
        breached = any(state == "breached" for _, _, state in _limits(one))
        return breached, one.status == "degraded", one.headline.var if one.headline else 0

    chosen = {one.portfolio for one in sorted(messages, key=urgency, reverse=True)[:_MOST_PORTFOLIOS]}
    return [one for one in messages if one.portfolio in chosen]


def _sentences(message: RiskMessage, spans: Mapping[int, str], backtest: Result | None) -> Iterator[str]:
    figure = message.headline
    mark = "" if message.status == "ok" else f" ({message.status.replace('_', ' ')})"
    if figure:
        level = f"{100 * figure.confidence:g}% VaR over {spans[figure.horizon]}"
        yield f"{level} {_money(figure.var)}, expected shortfall {_money(figure.es)}{mark}"
    else:
        yield f"no VaR{mark}"
    if message.reasons:
        more = len(message.reasons) - _MOST_PARTS
        label = "Do not rely on it" if message.status == "degraded" else "It is provisional"
        yield f"{label}: {'; '.join(message.reasons[:_MOST_PARTS])}" + f"; and {more} more" * (more > 0) + "."
    for one in message.risk:
        if figure and one.model == POOL and one.confidence == figure.confidence and one.horizon > figure.horizon:
            yield f"Over {spans[one.horizon]}: VaR {_money(one.var)}, expected shortfall {_money(one.es)}."
    largest = sorted(message.contributions, key=lambda one: -abs(one.var))[:_MOST_PARTS]
    if parts := [f"{one.symbol} {_money(one.var)}" for one in largest if one.var]:
        yield f"Largest contributors: {', '.join(parts)}. Gross exposure: {_money(message.gross_exposure)}."
    # A reverse stress test loses what it was told to.
    scenarios = sorted((one.pnl, one.name) for one in message.stress or () if one.pnl is not None and not one.moves)
    if worst := [f"{name} {'loses' if pnl < 0 else 'gains'} {_money(abs(pnl))}" for pnl, name in scenarios]:
        yield f"Worst scenarios: {', '.join(worst[:_MOST_PARTS])}."
    if lacking := [one for one in message.stress or () if one.note]:
        yield f"No figure for {', '.join(one.name for one in lacking[:_MOST_PARTS])}: {lacking[0].note}."
    if limits := [f"{name} {use:.0%} used" + f" ({state})" * (state != "ok") for name, use, state in _limits(message)]:
        yield f"Limits: {', '.join(limits)}."
    yield f"In the backtest, the VaR {verdict(backtest)}" if backtest else "There is no backtest yet."


def _limits(message: RiskMessage) -> list[tuple[str, float, str]]:
    if message.limits is None and message.limit:
        return [("var", message.limit.use, "breached" if message.limit.breached else "ok")]
    return [(one.name, one.use, one.state) for one in message.limits or ()]


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 or not amount else f"{amount:.3g}"

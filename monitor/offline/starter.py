"""A first configuration for some data: their symbols and portfolios, and a calendar and an interval to suit them."""

import json
import re
import shlex
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from connectors.errors import InputError
from connectors.times import DAY, MINUTE, duration
from filters.arrays import Flags, Integers
from monitor.config.sections import MAX_SYMBOLS
from monitor.measurement.hours import trading_hours
from monitor.offline.holdings import Holdings
from monitor.offline.inputs import Inputs

_EXCHANGES = ("XNYS", "XETR", "XLON", "XTKS", "XHKG", "XSHG", "XASX", "XBOM")
_INTERVALS = ("1d", "1h", "30m", "5m", "1m")
_DAYS_JUDGED = 400
# What most models need before they go live.
_ENOUGH_CLOSES = 250


def starter_config(inputs: Inputs, holdings: Holdings | None = None) -> str:
    """Without `holdings`, it has one portfolio with the same money in every symbol."""
    if not (priced := inputs.symbols()):
        raise InputError(f"{inputs.files[0]} holds no ticks")
    symbols = holdings.symbols if holdings else priced[:MAX_SYMBOLS]
    lines = [f"# Save this as tailwatch.toml, then run\n#   {_replay_command(inputs)}"]
    if given := inputs.settings.model_dump(mode="json", exclude_defaults=True):
        lines += ["", "[input]", *(f"{key} = {_toml(value)}" for key, value in given.items())]
    lines += ["", "[books.main]", f"symbols = {_toml(symbols)}"]
    if len(symbols) == MAX_SYMBOLS:
        lines[-1] += f"  # a book holds no more than {MAX_SYMBOLS}"
    elif holdings and (others := len(priced) - len(symbols) - len(holdings.fx)) > 0:
        lines[-1] += f"  # those held; the prices have {others:,} more, which you may add"
    if holdings and holdings.currency:
        lines.append(f"currency = {_toml(holdings.currency)}")
        lines += [f"fx = {_toml(holdings.fx)}"] if holdings.fx else []
    if inputs.tabular:
        # What is wrong with a table shows when its first row is asked for.
        next(inputs.rows(symbols))
        period = inputs.frequency.period
        remark = "" if period == "day" else f"  # each row is one interval: here a {period}, and so is a horizon of 1"
        lines.append(f'interval = "1d"{remark}')
    else:
        minutes, counts = _activity(inputs)
        calendar, open_then = _calendar(minutes, counts)
        share = counts[open_then].sum() / counts.sum()
        lines.append(
            f'calendar = "{calendar}"  # a guess: {share:.0%} of the ticks are in its hours; others are left out'
        )
        lines.append(f'interval = "{_interval(minutes[open_then])}"')
    lines += ["horizons = [1]  # in intervals", "confidence = [0.95, 0.975, 0.99]"]
    lines += [
        "",
        "# Allow for the uncertainty of each portfolio's own parameters. It is slow with hundreds of portfolios.",
        "[books.main.options.gjr]",
        'inference = "mitisem"',
    ]
    if holdings:
        lines += _holdings(holdings)
    else:
        lines += ["", "# Put your own positions here, in money; negative is short."]
        lines += ["[books.main.portfolios.equal.exposures]", *(f"{_key(symbol)} = 100_000" for symbol in symbols)]
    account = [*inputs.account(), *(holdings.account if holdings else ())]
    lines[1:1] = ["#", *(f"# {_printable(line)}" for line in account)]
    return "\n".join(lines) + "\n"


def _holdings(holdings: Holdings) -> Iterator[str]:
    if holdings.instruments:
        yield from ("", "[books.main.instruments]")
        yield from (f"{_key(symbol)} = {_toml(terms)}" for symbol, terms in holdings.instruments.items())
    if holdings.parent:
        yield from ("", f"[books.main.portfolios.{_key(holdings.parent)}]  # the sum of the others")
    for name, path in holdings.portfolios.items():
        yield from ("", f"[books.main.portfolios.{_key(name)}]", f"positions_file = {_toml(str(path))}")
        yield from [f"parent = {_toml(holdings.parent)}"] if holdings.parent else []


def _replay_command(inputs: Inputs) -> str:
    files = [shlex.quote(str(path)) for path in inputs.files] if len(inputs.files) <= 4 else ["FILE..."]
    tables = {"--returns": inputs.returns, "--realized": inputs.realized}
    words = [*files, *(f"{flag} {shlex.quote(str(path))}" for flag, path in tables.items() if path)]
    return _printable(f"tailwatch replay tailwatch.toml {' '.join(words)} --out results")


def _printable(comment: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in comment)


def _activity(inputs: Inputs) -> tuple[Integers, Integers]:
    """The end of each minute that has ticks, and how many it has."""
    parts: list[tuple[Integers, Integers]] = []
    for batch in inputs.batches():
        if len(batch.ticks):
            parts.append(np.unique(-(-batch.ticks.time // MINUTE) * MINUTE, return_counts=True))
            if parts[-1][0][-1] > parts[0][0][0] + _DAYS_JUDGED * DAY:
                break
    if not parts:
        raise InputError(f"{inputs.files[0]} holds no whole quote: a bid and an ask of the same symbol")
    minutes, counts = map(np.concatenate, zip(*parts, strict=True))
    judged = minutes <= minutes[0] + _DAYS_JUDGED * DAY
    return minutes[judged], counts[judged]


def _calendar(minutes: Integers, counts: Integers) -> tuple[str, Flags]:
    """The first that fits, and which minutes it is open in. An hour or two of ticks would fit almost any."""
    span = minutes[-1] - minutes[0]
    for name in _EXCHANGES if span >= duration("5h") else ():
        if counts[open_then := _open(name, minutes)].sum() >= 0.9 * counts.sum():
            return name, open_then
    if span >= 7 * DAY and counts[open_then := _open("FX", minutes)].sum() >= 0.995 * counts.sum():
        return "FX", open_then
    return "24/7", np.ones(len(minutes), bool)


def _open(calendar: str, minutes: Integers) -> Flags:
    first, last = (date(1970, 1, 1) + timedelta(int(time // DAY)) for time in (minutes[0] - DAY, minutes[-1] + 2 * DAY))
    edges = [
        edge for session in trading_hours(calendar).sessions(first, last) for stretch in session for edge in stretch
    ]
    return np.searchsorted(edges, minutes) % 2 == 1


def _interval(minutes: Integers) -> str:
    """The longest that gives enough closes, or else most of those that the data can give."""
    closes = {length: len(np.unique((minutes - 1) // duration(length))) for length in _INTERVALS}
    return next(length for length, count in closes.items() if count >= min(_ENOUGH_CLOSES, closes["1m"] / 2))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)

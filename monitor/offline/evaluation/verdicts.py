"""Backtests and rankings in words."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from connectors.schema.messages import POOL, headline_level
from monitor.offline.evaluation.ranking import Result

_SIGNIFICANT = 0.05
_CONFIDENCE_SET = 0.1
_FEWEST_EXPECTED = 2.5
"""The breaches expected of a year of 99% forecasts. With fewer, almost any VaR would pass."""


def conclusion(result: Result) -> str:
    """What a comparison comes to, for each portfolio and for each book's covariance forecasts."""
    lines = []
    for name, book in result["books"].items():
        lines += ["", f"Conclusion for book {name}, {book['first'][:10]} to {book['last'][:10]}"]
        for owner, portfolio in book["portfolios"].items():
            lines += [f"  {owner}", *wrapped(_of_portfolio(portfolio), "    ")]
        covariance = [one for one in book["rankings"] if (one["criterion"], one["horizon"]) == ("qlike", 1)]
        if sentences := [f"By QLIKE loss, {_standing(one)}" for one in covariance if _has_rivals(one)]:
            lines += ["  Covariance forecasts", *wrapped(sentences, "    ")]
    return "\n".join(lines[1:])


def headline_backtest(portfolio: Result) -> Result | None:
    """The pool's, at the shortest horizon and highest confidence."""
    pooled = {(row["horizon"], row["confidence"]): row for row in portfolio["backtests"] if row["model"] == POOL}
    return pooled[headline_level(*zip(*pooled, strict=True))] if pooled else None


def verdict(test: Result) -> str:
    """Goes on from a subject such as "the VaR"."""
    expected = test["observations"] * (1 - test["confidence"])
    count = (
        f"{test['breaches']:,} breach{'es' * (test['breaches'] != 1)} in {test['observations']:,} "
        f"forecast{'s' * (test['observations'] != 1)}, where {expected:,.{int(expected < 10)}f} were expected"
    )
    return f"{_finding(test)}: {count}."


def wrapped(sentences: Iterable[str], indent: str) -> Iterator[str]:
    for sentence in sentences:
        yield from textwrap.wrap(
            sentence, 110, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
        )


def _finding(test: Result) -> str:
    if faults := _faults(test):
        return " and ".join(faults)
    return "has too short a record to judge" if _is_short(test) else "passed"


def _faults(test: Result) -> list[str]:
    faults, many = [], test["breach_rate"] > 1 - test["confidence"]
    if test["coverage_p"] < _SIGNIFICANT or test["zone"] == "red":
        faults.append("was too low" if many else "was too high")
    elif test["es_p"] < _SIGNIFICANT:
        faults.append("had larger losses beyond it than its ES allows")
    if test["independence_p"] < _SIGNIFICANT:
        faults.append("was breached in clusters")
    if not faults and test["conditional_coverage_p"] < _SIGNIFICANT:
        faults.append("failed the joint test of the breaches' number and timing")
    if not faults and test["zone"] == "yellow":
        faults.append("may be too low (yellow zone)")
    return faults


def _is_short(test: Result) -> bool:
    """Forecasts over several intervals overlap, and count for that many times less."""
    return test["observations"] * (1 - test["confidence"]) / test["horizon"] < _FEWEST_EXPECTED - 1e-9


def _of_portfolio(portfolio: Result) -> Iterator[str]:
    if not (headline := headline_backtest(portfolio)):
        yield "It has no VaR with an outcome to judge it by."
        return
    yield f"The {_level(headline)} {verdict(headline)}"
    others = [row for row in portfolio["backtests"] if row["model"] == POOL and row is not headline]
    yield from (f"The {_level(row)} {verdict(row)}" for row in others if _faults(row))
    if passed := [_level(row) for row in others if _finding(row) == "passed"]:
        yield f"The {_joined(passed)} passed."
    if short := [_level(row) for row in others if _is_short(row) and not _faults(row)]:
        yield f"The {_joined(short)} {'have' if len(short) > 1 else 'has'} too short a record to judge."
    if doubtful := portfolio["status"].get("degraded"):
        yield f"Of {sum(portfolio['status'].values()):,} closes, {doubtful:,} had doubtful input or a failed model."
    level = "tick_loss", headline["horizon"], headline["confidence"]
    for ranking in portfolio["rankings"]:
        if (ranking["criterion"], ranking["horizon"], ranking.get("confidence")) == level and _has_rivals(ranking):
            yield f"At {100 * headline['confidence']:g}%, {_standing(ranking)}"


def _has_rivals(ranking: Result) -> bool:
    """A pool of one model is that model."""
    return len(ranking["models"]) > 2 and any(row["model"] == POOL for row in ranking["models"])


def _standing(ranking: Result) -> str:
    """By the model confidence set, which allows for the number of models compared."""
    rows = {row["model"]: row for row in ranking["models"]}
    best = next(iter(rows))
    if "confidence_set_p" not in rows[POOL]:
        return "there are too few forecasts to rank the models."
    worse = [name for name, row in rows.items() if row["confidence_set_p"] < _CONFIDENCE_SET and name != POOL]
    behind = f" Clearly behind the best: {_joined(worse)}." if worse else ""
    if best == POOL:
        return f"the pool did best.{behind}"
    if rows[POOL]["confidence_set_p"] < _CONFIDENCE_SET:
        return f"{best} did clearly better than the pool.{behind}"
    return f"no model did clearly better than the pool; {best} came first.{behind}"


def _level(test: Result) -> str:
    return f"{100 * test['confidence']:g}% VaR" + (f" over {test['horizon']} intervals" if test["horizon"] > 1 else "")


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))

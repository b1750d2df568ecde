"""All that `tailwatch compare` reports."""

from pathlib import Path

from connectors.errors import InputError
from connectors.times import iso
from monitor.offline.evaluation.economics import Investor, evaluate_economics
from monitor.offline.evaluation.matrices import longer_rankings, markets
from monitor.offline.evaluation.period import WHOLE, Period
from monitor.offline.evaluation.ranking import Result
from monitor.offline.evaluation.summary import summarise


def compare(directory: Path, period: Period = WHOLE, investor: Investor | None = None) -> Result:
    """The summary of the period, and what needs the matrices themselves: longer horizons and portfolio choice."""
    result, by_book = summarise(directory, period, confidence_sets=None, tails=True), markets(directory)
    if not result["books"]:
        spans = [f"book {name} runs from {iso(one.times[0])} to {iso(one.times[-1])}" for name, one in by_book.items()]
        raise InputError(f"{directory} has no close in that period; {', '.join(spans) or 'it has none at all'}")
    for name, book in result["books"].items():
        if market := by_book.get(name):
            book["rankings"] += longer_rankings(directory, market, period)
            book["economics"] = evaluate_economics(directory, market, period, investor or Investor())
    return result

"""All that `tailwatch compare` reports."""

import logging
from pathlib import Path

from connectors.errors import InputError
from connectors.files.message_tables import ROUNDED, table_format
from connectors.times import iso
from monitor.offline.evaluation.economics import Investor, evaluate_economics
from monitor.offline.evaluation.matrices import longer_rankings, markets
from monitor.offline.evaluation.messages import left_out
from monitor.offline.evaluation.period import WHOLE, Period
from monitor.offline.evaluation.ranking import Result
from monitor.offline.evaluation.summary import summarise

log = logging.getLogger(__name__)


def compare(directory: Path, period: Period = WHOLE, investor: Investor | None = None) -> Result:
    """The summary of the period, and what needs the matrices themselves: longer horizons and portfolio choice."""
    result, by_book = summarise(directory, period, confidence_sets=None, tails=True), markets(directory)
    if not result["books"]:
        spans = [f"book {name} runs from {iso(one.times[0])} to {iso(one.times[-1])}" for name, one in by_book.items()]
        detail = f"; {', '.join(spans) or 'it has none at all'}" if "realized" not in left_out(directory) else ""
        raise InputError(f"{directory} has no close in that period{detail}")
    if lacking := [topic for topic in left_out(directory) if topic in ("covariance", "realized")]:
        log.warning(
            "this replay left out %s, so its covariance forecasts are not compared in full", " and ".join(lacking)
        )
        return result
    if table_format(directory / "covariance.parquet") == ROUNDED:
        log.warning("this replay kept its matrices to seven digits; longer horizons and portfolio choice rest on those")
    for name, book in result["books"].items():
        if market := by_book.get(name):
            book["rankings"] += longer_rankings(directory, market, period)
            book["economics"] = evaluate_economics(directory, market, period, investor or Investor())
    return result

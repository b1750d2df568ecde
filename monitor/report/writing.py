"""`report.html`, from the files of a replay."""

import json
from collections import defaultdict
from pathlib import Path

from connectors.schema.messages import CovarianceMessage, RealizedMessage, RiskMessage
from monitor.config import Config
from monitor.report.chronicle import Chronicle
from monitor.report.page import page
from monitor.report.view import View, book_view


def write_report(directory: Path, config: Config) -> None:
    chronicles: dict[str, Chronicle] = defaultdict(lambda: Chronicle(whole_run=True))
    for kind in (RealizedMessage, CovarianceMessage, RiskMessage):
        with (directory / f"{kind.topic}.jsonl").open("rb") as lines:
            for message in map(kind.decode, lines):
                chronicles[message.book].add(message)

    summary = json.loads((directory / "summary.json").read_bytes())
    books = [
        _with_summary(book_view(name, chronicles[name], book.interval, in_points=book.factors.differences), summary)
        for name, book in config.books.items()
    ]
    content = {"live": False, "simulated": False, "names": list(config.books), "books": books}
    (directory / "report.html").write_bytes(page(content))


def _with_summary(view: View, summary: View) -> View:
    """Adds the fate of the ticks, and puts the backtests of the whole replay in place of the last rolling ones."""
    name = view["name"]
    view["feed"] = {"counts": list(summary["ticks"][name].items()), "rejected": list(summary["rejected"].items())}
    for row in view["portfolios"]:
        backtests = summary["books"][name]["portfolios"][row["portfolio"]]["backtests"]
        row["backtests"] = [test for test in backtests if test["model"] == "pool"]
    return view

"""`report.html`, from the files of a replay."""

import json
from collections import defaultdict
from operator import itemgetter
from pathlib import Path

from connectors.files.message_files import read_messages
from connectors.schema.messages import POOL, CloseMessage, CovarianceMessage, RealizedMessage, RiskMessage
from monitor.config import BookConfig, Config
from monitor.report.chronicle import Chronicle
from monitor.report.page import page
from monitor.report.view import View, book_view, headline_zone


def write_report(directory: Path, config: Config, chronicles: dict[str, Chronicle] | None = None) -> None:
    """`chronicles`, by book, have been told of the `realized` and `covariance` messages, which are then not read."""
    kinds: list[type[CloseMessage]] = [] if chronicles else [RealizedMessage, CovarianceMessage]
    kinds.append(RiskMessage)
    chronicles = chronicles or defaultdict(lambda: Chronicle(whole_run=True))
    for kind in kinds:
        for message in read_messages(directory, kind.topic, kind):
            chronicles[message.book].add(message)

    summary = json.loads((directory / "summary.json").read_bytes())
    books = [_view(name, book, chronicles[name], summary) for name, book in config.books.items()]
    content = {"live": False, "simulated": False, "names": list(config.books), "books": books}
    (directory / "report.html").write_bytes(page(content))


def _view(name: str, config: BookConfig, chronicle: Chronicle, summary: View) -> View:
    """With the fate of the ticks, and the backtests of the whole replay in place of the last rolling ones."""
    latest = {portfolio: entry.latest for portfolio, entry in chronicle.portfolios.items()}
    view = book_view(name, config, chronicle, latest, config.factors.differences)
    view["feed"] = {"counts": list(summary["ticks"][name].items()), "rejected": list(summary["rejected"].items())}
    for (portfolio, message), row, details in zip(latest.items(), view["portfolios"], view["details"], strict=True):
        backtests = summary["books"][name]["portfolios"][portfolio]["backtests"]
        details["backtests"] = pooled = [test for test in backtests if test["model"] == POOL]
        row["zone"] = headline_zone(message, map(itemgetter("horizon", "confidence", "zone"), pooled))
    return view

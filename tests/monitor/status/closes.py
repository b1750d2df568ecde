"""Closes with figures that a test chooses, and ways to read them back."""

from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from connectors.schema.messages import (
    Breach,
    Contribution,
    CovarianceMessage,
    Limit,
    LiveMessage,
    RealizedMessage,
    RiskFigure,
    RiskMessage,
)
from connectors.times import DAY, iso
from monitor.close import Close, ModelHealth
from monitor.config import parse_config
from monitor.interval import Interval, Slot

START = 18_262 * DAY


def configuration(symbols=("A", "B"), portfolios=("desk",), books=("us",), parents=None, **keys):
    own = {"exposures": {symbols[0]: 1e6}, "var_limit": 1000}
    held = {name: own | {"parent": (parents or {}).get(name)} for name in portfolios}
    book = {"symbols": symbols, "portfolios": held, "confidence": [0.95, 0.99], **keys}
    return parse_config({"http": {"listen": "127.0.0.1:0"}, "books": dict.fromkeys(books, book)})


def close_of(config, sequence=1, *, book="us", var=800.0, pnl=-10.0, status="ok", horizon=1, breach_at=()):
    """The 99% VaR is `var`, or None for no figures. Symbol i has volatility (i + 1)%; every correlation is 0.25."""
    symbols, end = list(config.books[book].symbols), START + sequence * DAY
    stamp, size = {"book": book, "as_of": iso(end), "sequence": sequence}, len(symbols)
    deviations = np.arange(1, size + 1) / 100
    triangle = (np.outer(deviations, deviations) * (0.25 + 0.75 * np.eye(size)))[np.tril_indices(size)].tolist()
    figures = {"risk": [], "contributions": [], "gross_exposure": 0.0, "weights": {}, "breaches": []}
    if var is not None:
        figures = {
            "risk": [
                RiskFigure(model=model, horizon=horizon, confidence=level, var=var * scale, es=1.25 * var * scale)
                for model, level, scale in (("ewma", 0.99, 0.9), ("pool", 0.95, 0.5), ("pool", 0.99, 1.0))
            ],
            "limit": Limit(var_limit=1000, use=var / 1000, breached=var > 1000),
            "contributions": [Contribution(symbol=name, exposure=1e6, var=var / size, es=0.0) for name in symbols],
            "gross_exposure": 1e6,
            "weights": {"ewma": 1.0},
            "breaches": [Breach(horizon=1, confidence=level, var=var, pnl=pnl) for level in breach_at],
        }
    reasons = [] if status == "ok" else [f"stale price for {symbols[0]}"]
    indicators = {"turbulent_probability": 0.25}
    matrix = {**stamp, "symbols": symbols, "covariance": triangle}
    return Close(
        Interval(Slot(end - DAY, end), np.zeros(size), np.ones(size), np.ones(size, np.int64), None, "outer-product"),
        RealizedMessage(**matrix, estimator="sampled", returns=[0.0] * size, ticks=[0] + [1] * (size - 1), notes=[]),
        [CovarianceMessage(**matrix, model="pool", horizon=horizon, indicators={"ewma": indicators})],
        [
            RiskMessage(
                **stamp, portfolio=name, status=status, reasons=reasons, pnl=pnl, scores={}, backtests=[], **figures
            )
            for name in config.books[book].portfolios
        ],
        {"ewma": ModelHealth("live", 3, 1, indicators)},
    )


def fetch(url, **options):
    with build_opener(ProxyHandler({})).open(Request(url, **options), timeout=30) as response:
        return response.read().decode()


def scrape(url):
    """The samples at /metrics, by their name and then the values of their labels in order of label name."""
    return {
        (sample.name.removeprefix("tailwatch_"), *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(fetch(f"{url}/metrics"))
        for sample in family.samples
    }


def live_message(portfolio="desk", **fields):
    stamp = {"book": "us", "portfolio": portfolio, "as_of": "2024-03-04T15:00:01Z", "sequence": 2, "cause": "fill"}
    figures = {"var": 900.0, "es": 1100.0, "day_pnl": -30.0, "gross_exposure": 2e6, "net_exposure": 1e6, "limits": []}
    return LiveMessage(**{**stamp, "status": "ok", "reasons": [], **figures, **fields})

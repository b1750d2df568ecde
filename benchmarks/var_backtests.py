"""The default pool's VaR, out of sample, on real markets: the tables of docs/evidence/accuracy.md.

python -m benchmarks.var_backtests [europe-2008 europe hourly pooling others]
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from filters.evaluation.backtests import Verdict, backtest
from monitor.config import parse_config
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.support import SHARED

DATA = SHARED / "data"
RISKMETRICS = {"models": ["ewma"], "options": {"ewma": {"tails": "normal"}}}
OPSCHOOR = {
    f"{model}/{distribution}": {"model": model, "distribution": distribution, "mean": "constant"}
    for model in ("garch", "heavy", "realized-garch", "gas")
    for distribution in ("normal", "student-t", "laplace", "skewed-t")
    if model != "gas" or distribution in ("student-t", "laplace")
}


def replayed(tables: dict[str, pd.DataFrame], symbols: list[str], **keys: Any) -> list[dict[str, Any]]:
    """The risk messages of equal exposures worth 100, so that money reads as per cent."""
    portfolios = {"equal": {"exposures": dict.fromkeys(symbols, 100 / len(symbols))}}
    config = parse_config({"books": {"book": {"symbols": symbols, "portfolios": portfolios, **keys}}})
    with tempfile.TemporaryDirectory() as name:
        paths = {kind: Path(name, f"{kind}.csv") for kind in tables}
        for kind, table in tables.items():
            table.to_csv(paths[kind], index=False)
        files = [paths["prices"]] if "prices" in paths else []
        replay(config, Inputs(files, paths.get("returns"), paths.get("realized")), Path(name))
        return [json.loads(line) for line in Path(name, "risk.jsonl").read_text().splitlines()]


def outcomes(messages: list[dict[str, Any]], confidence: float, model: str = "pool") -> pd.DataFrame:
    """By close: the P&L, and the one-interval VaR and ES published at the close before."""
    key = (model, 1, confidence)
    figures = [
        next((row for row in message["risk"] if (row["model"], row["horizon"], row["confidence"]) == key), {})
        for message in messages
    ]
    frame = pd.DataFrame(figures, index=pd.DatetimeIndex([message["as_of"] for message in messages]))
    return frame[["var", "es"]].shift().assign(pnl=[message["pnl"] for message in messages]).dropna()


def judge(frame: pd.DataFrame, confidence: float) -> Verdict:
    return backtest(*(frame[column].to_numpy(copy=True) for column in ("pnl", "var", "es")), confidence)


def rows(label: str, messages: list[dict[str, Any]], first: str, last: str, model: str = "pool") -> Iterator[str]:
    for confidence in (0.95, 0.99):
        test = judge(outcomes(messages, confidence, model).loc[first:last], confidence)
        yield (
            f"| {label} | {first if first == last else f'{first}-{last}'} | {confidence:.0%} "
            f"| {test.breaches / test.observations:.2%} | {test.kupiec_p:.2f} | {test.conditional_coverage_p:.2f} "
            f"| {test.es_p:.2f} | {test.tick_loss:.4f} |"
        )


def daily(name: str, start: str, first: str, last: str, symbols: list[str] | None = None) -> Iterator[str]:
    table = pd.read_csv(DATA / f"{name}.csv").query(f"'{start}' <= date < '{int(last) + 1}'")
    kind, symbols = "returns" if "returns" in name else "prices", symbols or list(table.columns[1:])
    label = f"`{name.rsplit('_', 1)[0]}` from {start}"
    yield from rows(label, replayed({kind: table}, symbols), first, last)
    yield from rows("the same, RiskMetrics", replayed({kind: table}, symbols, **RISKMETRICS), first, last, "ewma")


def hourly(start: str = "2003", first: str = "2005", last: str = "2012") -> Iterator[str]:
    bars = pd.read_parquet(DATA / "bars_1h_us5_1998-2021.parquet")
    bars = bars[bars.timestamp.dt.year.between(int(start), int(last))]
    messages = replayed({"prices": bars}, sorted(bars.symbol.unique()), calendar="XNYS", interval="1h")
    yield from rows(f"`bars_1h_us5` from {start}, hourly", messages, first, last)
    frame = outcomes(messages, 0.99).loc[first:last]
    by_hour = (frame.pnl < -frame["var"]).groupby(frame.index.tz_convert("America/New_York").hour).mean()
    yield "99% breaches by the hour that ends at " + ", ".join(f"{h}:00 {share:.2%}" for h, share in by_hour.items())


def pooling() -> Iterator[str]:
    """Opschoor (2013), section 5.4: his 14 models and windows of 750 days, pooled in three ways."""
    from filters.evaluation.comparison import diebold_mariano

    table = pd.read_csv(DATA / "realized_spx_2000-2019.csv").query("date < '2013-07'")
    tables = {
        "returns": table[["date"]].assign(SPX=np.log(table.close_price).diff())[1:],
        "realized": table[["date"]].assign(SPX_SPX=table.rk_parzen)[1:],
    }
    keys = {"models": list(OPSCHOOR), "options": OPSCHOOR, "window": 750}
    yield "\n| Tail | Weights | Censored score | Diebold-Mariano, censored against it | 95% breaches | 99% breaches |"
    yield "|---|---|--:|--:|--:|--:|"
    for tail in (0.15, 0.25):
        scores = {}
        for score in ("censored", "log", "equal"):
            messages = replayed(
                tables, ["SPX"], **keys, pool={"score": score, "tail": tail, "window": 750, "correct_coverage": False}
            )
            scores[score] = np.array([one["scores"]["pool"]["censored"] for one in messages if one["as_of"] > "2006"])
            statistic = "" if score == "censored" else f"{diebold_mariano(-scores[score], -scores['censored'])[0]:.2f}"
            tests = [judge(outcomes(messages, level).loc["2006":], level) for level in (0.95, 0.99)]
            shares = " | ".join(f"{test.breaches / test.observations:.2%}" for test in tests)
            yield f"| {tail:.0%} | {score} | {scores[score].mean():.4f} | {statistic} | {shares} |"


def others() -> Iterator[str]:
    yield from daily("daily_world4_1990-2015", "1990", "1994", "2015")
    yield from daily("daily_us_stocks_2000-2024", "2008", "2012", "2024")
    yield from hourly("2013", "2015", "2021")


STUDIES = {
    "europe-2008": lambda: daily("daily_europe5_1998-2015", "2003", "2008", "2008"),
    "europe": lambda: daily("daily_europe5_1998-2015", "1998", "2003", "2015"),
    "hourly": hourly,
    "others": others,
    "pooling": pooling,
}

if __name__ == "__main__":
    print("| Data | Scored | VaR | Breaches | Kupiec p | Conditional coverage p | ES p | Tick loss, % |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for study in sys.argv[1:] or STUDIES:
        for line in STUDIES[study]():
            print(line, flush=True)

"""Censored weights against the log score's and equal ones, for docs/evidence/accuracy.md.

python -m benchmarks.pooling
"""

import json
import os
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


def pooling() -> Iterator[str]:
    """Opschoor (2013), section 5.4: his 14 models and windows of 750 days, pooled in three ways."""
    from filters.evaluation.comparison import diebold_mariano

    table = pd.read_csv(DATA / "realized_spx_2000-2019.csv").query("date < '2013-07'")
    tables = {
        "returns": table[["date"]].assign(SPX=np.log(table.close_price).diff())[1:],
        "realized": table[["date"]].assign(SPX_SPX=table.rk_parzen)[1:],
    }
    keys = {"models": list(OPSCHOOR), "options": OPSCHOOR, "window": 750}
    yield "| Tail | Weights | Censored score | Diebold-Mariano, censored against it | 95% breaches | 99% breaches |"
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


if __name__ == "__main__":
    for line in pooling():
        print(line, flush=True)

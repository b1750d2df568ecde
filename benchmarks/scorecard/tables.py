"""From each portfolio's P&L and figures to the scorecard's tables. A cell is a market, a portfolio and a horizon."""

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency

from benchmarks.scorecard.baselines import seasonal_history
from benchmarks.scorecard.markets import MARKETS
from benchmarks.scorecard.replays import CONFIDENCES, HORIZONS, LEVELS, column
from connectors.schema.messages import POOL
from filters.evaluation.backtests import backtest
from filters.evaluation.comparison import diebold_mariano
from filters.evaluation.losses import tick_loss

BASELINES = ("EWMA", "FHS", "GJR")
KINDS = ("long", "short", "pair", "long-short")
_FEWEST_IN_A_GROUP = 100
Records = dict[tuple[str, str], pd.DataFrame]
"""By market and portfolio."""


def markdown(table: pd.DataFrame) -> str:
    rule = ["---"] + ["--:"] * (table.shape[1] - 1)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [table.columns, rule, *table.to_numpy()])


def _scored(frame: pd.DataFrame, horizon: int, warm_up: int) -> pd.DataFrame:
    return frame.assign(outcome=frame.pnl.rolling(horizon).sum().shift(-horizon))[warm_up:].dropna()


def cells(records: Records) -> pd.DataFrame:
    rows = []
    for (market, kind), frame in records.items():
        for horizon, confidence in LEVELS:
            scored = _scored(frame, horizon, MARKETS[market].warm_up)
            pnl = scored.outcome.to_numpy(copy=True)
            var = {one: scored[column(one, horizon, confidence)].to_numpy(copy=True) for one in (POOL, *BASELINES)}
            loss = {one: tick_loss(pnl, own, confidence) for one, own in var.items()}
            best = min(BASELINES, key=lambda one: loss[one].mean())
            statistic, p_value = diebold_mariano(loss[POOL], loss[best], horizon)
            test = backtest(pnl, var[POOL], var[POOL], confidence, horizon)
            rows.append(
                {"market": market, "kind": kind, "horizon": horizon, "confidence": confidence, **vars(test)}
                | {"part": MARKETS[market].part, "pace": "intraday" if MARKETS[market].keys else "daily"}
                | {one: loss[POOL].mean() / loss[one].mean() for one in BASELINES}
                | {"best": best, "ratio": loss[POOL].mean() / loss[best].mean(), "rate": test.breaches / len(pnl)}
                | {"worse_p": p_value / 2 if statistic > 0 else 1 - p_value / 2}
            )
    return pd.DataFrame(rows)


def losses(cells: pd.DataFrame) -> pd.DataFrame:
    """The pool's 99% tick loss over the best baseline's."""
    rows = []
    for (market, part), own in cells[cells.confidence == 0.99].groupby(["market", "part"], sort=False):
        ratios = {kind: " / ".join(f"{ratio:.3f}" for ratio in own.ratio[own.kind == kind]) for kind in KINDS}
        rows.append({"Market": market, "Part": part, "Closes": f"{own.observations.max():,}", **ratios})
    return pd.DataFrame(rows)


def summary(cells: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for part, all_ in cells[cells.confidence == 0.99].groupby("part"):
        groups = {f"{pace}, {horizon}": own for (pace, horizon), own in all_.groupby(["pace", "horizon"])}
        for name, own in {"all": all_, **groups}.items():
            means = {"Best": own.ratio.mean(), **own[list(BASELINES)].mean()}
            rows.append(
                {"Cells": f"{part}: {name}", "Count": len(own)}
                | {one: f"{mean:.3f}" for one, mean in means.items()}
                | {"Worse": (own.ratio > 1).sum(), "Significantly": _holm(own.worse_p.to_numpy())}
            )
    return pd.DataFrame(rows)


def _holm(p_values: np.ndarray) -> int:
    return int(np.cumprod(np.sort(p_values) * np.arange(len(p_values), 0, -1) < 0.05).sum())


def misses(cells: pd.DataFrame) -> pd.DataFrame:
    """The tests that fail at 5%, on the reported part."""
    rows = []
    tests = {"Coverage": "coverage_p", "Kupiec": "kupiec_p", "Conditional coverage": "conditional_coverage_p"}
    for (horizon, confidence), own in cells[cells.part == "report"].groupby(["horizon", "confidence"]):
        failed = own[list(tests.values())] < 0.05
        names = (own.market + " " + own.kind)[failed.any(axis=1)]
        rows.append(
            {"VaR": f"{confidence:.0%}, {horizon}", "Cells": len(own)}
            | {name: failed[test].sum() for name, test in tests.items()}
            | {"Which": ", ".join(names)}
        )
    return pd.DataFrame(rows)


def rates(cells: pd.DataFrame) -> pd.DataFrame:
    means = cells.groupby(["kind", "horizon", "confidence"]).rate.mean()
    return pd.DataFrame(
        {"Portfolio": kind}
        | {f"{level:.0%}, {horizon}": f"{means[kind, horizon, level]:.2%}" for horizon, level in LEVELS}
        for kind in cells.kind.unique()
    )


def ten_days(records: Records) -> pd.DataFrame:
    """On `europe5`, 2003-2012, with bands that perfect figures for all three portfolios meet 95% of the time."""
    horizon, rows = HORIZONS[-1], []
    if ("europe5", "long") not in records:
        return pd.DataFrame()
    for kind in KINDS[:3]:
        scored = _scored(records["europe5", kind], horizon, 0).loc["2003":"2012"]
        found = ((scored.outcome < -scored[column(POOL, horizon, level)]).mean() for level in CONFIDENCES)
        rows.append([kind, *(f"{rate:.2%}" for rate in found)])
    rows.append(["Joint band", *(f"{low:.2%} to {high:.2%}" for low, high in _bands(len(scored), horizon))])
    return pd.DataFrame(rows, columns=["Portfolio", *(f"{level:.0%}" for level in CONFIDENCES)])


def _bands(count: int, horizon: int, runs: int = 4000) -> np.ndarray:
    """For normal returns, whose runs of breaches are the shortest. The short portfolio mirrors the long one."""
    walks = np.random.default_rng(0).standard_normal((2, runs, count + horizon), np.float32).cumsum(axis=2)
    long, pair = walks[:, :, horizon:] - walks[:, :, :-horizon]
    bounds = np.quantile(long[:, ::horizon], 1 - np.array(CONFIDENCES))
    found = np.array([[(pnl < bound).mean(axis=1) for pnl in (long, -long, pair)] for bound in bounds])
    for tail in np.arange(0.02, 0, -0.00025):
        low, high = np.quantile(found, [tail, 1 - tail], axis=(1, 2), keepdims=True)
        if ((low <= found) & (found <= high)).all(axis=(0, 1)).mean() >= 0.95:
            break
    return np.column_stack([low.ravel(), high.ravel()])


def seasons(records: Records) -> pd.DataFrame:
    """The one-step 99% VaR of the markets that trade round the clock, by the hour and day (UTC) of the outcome."""
    rows = []
    for (market, kind), frame in records.items():
        if not MARKETS[market].keys.get("calendar", "").startswith("24/"):
            continue
        middles = frame.index - pd.Timedelta("30min")
        baseline = seasonal_history(frame.pnl.to_numpy(), middles.hour.to_numpy())[:, -1]
        frame = frame.assign(baseline=baseline, hours=np.roll(middles.hour, -1), days=np.roll(middles.day_of_week, -1))
        scored = _scored(frame, 1, MARKETS[market].warm_up)
        var, row = scored[column(POOL, 1, 0.99)], {"Market": market, "Portfolio": kind}
        for name in "hours", "days":
            counts = pd.crosstab(scored[name], scored.outcome < -var)
            counts = counts[counts.sum(axis=1) >= _FEWEST_IN_A_GROUP]
            shares = counts[True] / counts.sum(axis=1)
            row[f"Over {name}"] = f"{shares.min():.1%} to {shares.max():.1%}, p = {chi2_contingency(counts)[1]:.3f}"
        pool, other = (tick_loss(scored.outcome, one, 0.99).mean() for one in (var, scored.baseline))
        rows.append(row | {"Tick loss": f"{pool / other:.3f}"})
    return pd.DataFrame(rows)

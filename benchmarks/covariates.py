"""Do the VIX and financial conditions improve the VaR of six banks? The tables of docs/evidence/covariates.md.

python -m benchmarks.covariates
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from filters.evaluation.backtests import backtest
from filters.evaluation.comparison import diebold_mariano
from monitor.config import parse_config
from monitor.config.sections import CovariateConfig
from monitor.offline.evaluation.frames import load_replay
from monitor.offline.fitting.study import fit_model
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.support import SHARED

DATA = SHARED / "data"
BANKS = ["MS", "C", "JPM", "GS", "BAC", "WFC"]
FIRST_SCORED, LAST = "2006", "2018-04-30"
COVARIATES: dict[str, dict[str, Any]] = {
    "vix": {"file": DATA / "daily_vix.csv"},
    # Dated by a Friday, and published by the Thursday after.
    "nfci": {"file": DATA / "weekly_nfci_1971-2018.csv", "lag": "6d"},
}
MARGINS = {"margins": "gjr", "distribution": "student-t"}
PARENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "spline-garch-x": ("gjr", {"distribution": "student-t"}),
    "dc-x": ("ccc", MARGINS),
    "cdcc-x": ("cdcc", MARGINS),
    "factor-spline-garch-x": ("factor-spline-garch", {}),
}


def estimates(inputs: Inputs) -> Iterator[str]:
    yield "| Model | Covariate | Mean kappa | Kappas with t > 2 | gamma (t) | Gain in log-likelihood | In BIC |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    for name in ("dc-x", "dc-x-f", "cdcc-x", "factor-spline-garch-x"):
        parent, options = PARENTS[name.removesuffix("-f")]
        without = fit_model(parent, inputs, options=options).fits[0].estimate
        for covariate, source in COVARIATES.items():
            found = fit_model(name, inputs, covariates={covariate: CovariateConfig(**source)}).fits[0].estimate
            kappas = np.array([(one.value, one.error) for one in found.parameters if one.name.startswith("kappa")])
            gammas = [one for one in found.parameters if one.name == f"gamma[{covariate}]"]
            gamma = "".join(f"{one.value:.3f} ({one.value / one.error:.1f})" for one in gammas)
            yield (
                f"| `{name}` | {covariate} | {kappas[:, 0].mean():.3f} "
                f"| {(kappas[:, 0] > 2 * kappas[:, 1]).sum()} of {len(kappas)} | {gamma} "
                f"| {found.log_likelihood - without.log_likelihood:.0f} "
                f"| {without.statistics['bic'] - found.statistics['bic']:.0f} |"
            )


def forecasts(inputs: Inputs, out: Path) -> pd.DataFrame:
    """Every model in one book, on an expanding window, with equal exposures worth 100."""
    models = dict(PARENTS.values())
    for name in PARENTS:
        models |= {f"{name}, {covariate}": {"model": name, "covariate": covariate} for covariate in COVARIATES}
    book = {
        "symbols": BANKS,
        "portfolios": {"equal": {"exposures": dict.fromkeys(BANKS, 100 / len(BANKS))}},
        "models": list(models),
        "options": models,
        "covariates": COVARIATES,
        "horizons": [1, 10],
        "confidence": [0.95, 0.99],
        "window": 5000,
        "refit_every": 250,
    }
    replay(parse_config({"books": {"banks": book}}), inputs, out)
    risk = load_replay(out).risk.dropna(subset="outcome")
    return risk[risk.as_of >= FIRST_SCORED].set_index(["model", "horizon", "confidence", "as_of"]).sort_index()


def backtests(risk: pd.DataFrame, horizon: int) -> Iterator[str]:
    columns = "".join(f"| {level} breaches | Kupiec p | Tick loss | DM " for level in ("95%", "99%"))
    yield f"\n| {horizon}-day VaR {columns}|\n|---{'|--:' * 8}|"
    for name, (parent, _) in PARENTS.items():
        for model in (parent, *(f"{name}, {covariate}" for covariate in COVARIATES)):
            cells = [_cells(risk, model, parent, horizon, confidence) for confidence in (0.95, 0.99)]
            yield f"| {model} | {' | '.join(cells)} |"


def _cells(risk: pd.DataFrame, model: str, parent: str, horizon: int, confidence: float) -> str:
    rows = risk.loc[model, horizon, confidence]
    test = backtest(*(rows[column].to_numpy(copy=True) for column in ("outcome", "var", "es")), confidence, horizon)
    margins = (rows.outcome + rows["var"] for rows in (rows, risk.loc[parent, horizon, confidence].loc[rows.index]))
    own, parents = ((margin * (1 - confidence - (margin < 0))).to_numpy() for margin in margins)
    statistic = "" if model == parent else f"{diebold_mariano(own, parents, horizon)[0]:.1f}"
    return f"{test.breaches / test.observations:.2%} | {test.kupiec_p:.2f} | {test.tick_loss:.4f} | {statistic}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        prices = Path(directory, "banks.csv")
        pd.read_csv(DATA / "daily_us_stocks_2000-2024.csv", index_col=0).loc[:LAST, BANKS].to_csv(prices)
        print(*estimates(Inputs([prices])), sep="\n", flush=True)
        published = forecasts(Inputs([prices]), Path(directory))
    print(*backtests(published, 1), *backtests(published, 10), sep="\n")

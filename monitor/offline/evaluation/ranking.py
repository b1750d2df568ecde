"""Models in order of their mean loss, each tested against the pool and against all the others."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from connectors.schema.messages import POOL
from filters.arrays import Flags, Vector
from filters.evaluation.comparison import diebold_mariano, model_confidence_set

Result: TypeAlias = dict[str, Any]
"""Ready to be written as JSON."""

FEWEST_FOR_BOOTSTRAP = 100


def rank(
    criterion: str, series: Mapping[str, Vector], confidence_set: bool, horizon: int = 1, **labels: float
) -> list[Result]:
    """One ranking, or none if there is nothing to rank. A criterion named `..._score` is better when higher."""
    names, shared = common_sample(series)
    if not shared.any():
        return []
    sign = -1 if criterion.endswith("_score") else 1
    losses = {name: sign * series[name][shared] for name in names}
    rows: dict[str, Result] = {name: {"model": name, "mean": sign * float(losses[name].mean())} for name in names}
    for name in names:
        if name != POOL and POOL in names:
            statistic, p = diebold_mariano(losses[name], losses[POOL], horizon)
            rows[name] |= {"diebold_mariano": statistic, "diebold_mariano_p": p}
    if confidence_set and len(names) > 2 and shared.sum() >= max(FEWEST_FOR_BOOTSTRAP, 10 * horizon):
        for name, p in zip(names, model_confidence_set(np.column_stack(list(losses.values())), horizon), strict=True):
            rows[name]["confidence_set_p"] = float(p)
    return [
        {
            "criterion": criterion,
            "horizon": horizon,
            **labels,
            "observations": int(shared.sum()),
            "models": sorted(rows.values(), key=lambda row: sign * row["mean"]),
            "left_out": [name for name in series if name not in names],
        }
    ]


def common_sample(series: Mapping[str, Vector]) -> tuple[list[str], Flags]:
    """The models that can be compared, and the rows on which they all have a value.

    A model that was seldom live is left out, rather than let it cut the sample to under a quarter.
    """
    present = {name: np.isfinite(values) for name, values in series.items()}
    if not present:
        return [], np.zeros(0, bool)
    most = max(rows.sum() for rows in present.values())
    while 4 * (shared := np.all(list(present.values()), axis=0)).sum() < most:
        del present[min(present, key=lambda name: present[name].sum())]
    return list(present), shared

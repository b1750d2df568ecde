"""What realized covariances add: one-day forecasts for the first five stocks of `rcov_djia10`, 2005 to 2009.

As in a book, each model is refitted on the days so far every 125 days, and sooner if it asks.
"""

import numpy as np
import pandas as pd

from filters.arrays import Array
from filters.evaluation.comparison import diebold_mariano
from filters.evaluation.losses import qlike
from filters.matrices import from_lower_triangle
from filters.model import Model
from filters.observation import History
from filters.registry import MODELS
from tests.support import SHARED

SYMBOLS = ["BAC", "JPM", "IBM", "MSFT", "XOM"]


def forecasts(model: Model, history: History, first: int) -> Array:
    random, state, made = np.random.default_rng(1), None, []
    for t in range(first, len(history)):
        if (t - first) % 125 == 0 or ((t - first) % 25 == 0 and model.wants_refit(state)):
            state = model.fit(history[:t], state, random)
        made.append(model.forecast(state, 1)[0])
        state = model.update(state, history.observations[t], random)
    return np.array(made)


if __name__ == "__main__":
    table = pd.read_csv(SHARED / "data" / "rcov_djia10_2001-2009.csv", index_col=0)
    returns = pd.read_csv(SHARED / "data" / "rcov_djia10_2001-2009_returns_open_to_close.csv", index_col=0)
    columns = [f"{row}_{column}" for i, row in enumerate(SYMBOLS) for column in SYMBOLS[: i + 1]]
    sample = History.of(returns[SYMBOLS].to_numpy(), from_lower_triangle(table[columns].to_numpy()))
    start = int((table.index < "2005").sum())
    outcomes = sample.realized[start:]
    losses = {
        name: qlike(forecasts(MODELS[name], sample, start), outcomes) - qlike(outcomes, outcomes)
        for name in ("wmsv", "realized-wmsv", "ewma")
    }
    print("| Model | QLIKE | Diebold-Mariano against `wmsv` |\n|---|--:|--:|")
    for name, loss in losses.items():
        statistic = "" if name == "wmsv" else f"{diebold_mariano(loss, losses['wmsv'])[0]:.1f}"
        print(f"| `{name}` | {loss.mean():.3f} | {statistic} |")

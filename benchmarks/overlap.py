"""The size and power of the coverage test on overlapping horizons, beside Kupiec's on sub-series.

    python -m benchmarks.overlap

Each row is 4,000 samples. The VaR is the true quantile at the promised rate of breaches, or at three times it.
"""

from itertools import product

import numpy as np

from filters.evaluation.backtests import backtest

RUNS, HORIZON, BURN_IN = 4000, 10, 100
LAWS = {"normal": (1e6, 0.0, 0.0), "t(5)": (5, 0.0, 0.0), "GJR with a t(6)": (6, 0.16, 0.9)}
"""The degrees of freedom, the reaction to a fall, and the weight of the last variance."""


def simulated(law, start, steps, random):
    """(steps, runs) returns, and the variance of each."""
    degrees, reaction, memory = law
    returns, variances, variance = np.empty((steps, len(start))), np.empty((steps, len(start))), start
    for step in range(steps):
        variances[step] = variance
        returns[step] = np.sqrt(variance * (degrees - 2) / degrees) * random.standard_t(degrees, len(start))
        variance = 1 - reaction / 2 - memory + reaction * np.minimum(returns[step], 0) ** 2 + memory * variance
    return returns, variances


def main():
    random, grid = np.random.default_rng(0), 2.0 ** np.arange(-3, 8)
    print("| Returns | Forecasts | VaR | Size: coverage | Kupiec | Power: coverage | Kupiec |\n|---|" + "--:|" * 6)
    for name, law in LAWS.items():
        sums = [simulated(law, np.full(400_000, start), HORIZON, random)[0].sum(axis=0) / start**0.5 for start in grid]
        for count, confidence in product((250, 1000), (0.95, 0.99)):
            returns, variances = simulated(law, np.ones(RUNS), BURN_IN + count + HORIZON - 1, random)
            pnl = np.lib.stride_tricks.sliding_window_view(returns[BURN_IN:], HORIZON, axis=0).sum(axis=2).T
            variances, shares = variances[BURN_IN:][:count].T, []
            for rate in (1 - confidence, 3 * (1 - confidence)):
                var = -np.sqrt(variances) * np.interp(np.log(variances), np.log(grid), np.quantile(sums, rate, axis=1))
                tests = [backtest(own, bound, bound, confidence, HORIZON) for own, bound in zip(pnl, var, strict=True)]
                shares += list(np.mean([[test.coverage_p < 0.05, test.kupiec_p < 0.05] for test in tests], axis=0))
            print(f"| {name} | {count:,} | {confidence:.0%} | {' | '.join(f'{share:.1%}' for share in shares)} |")


if __name__ == "__main__":
    main()

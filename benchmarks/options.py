"""The time to revalue 1,000 options under 2,000 scenarios of spot and volatility, beside loops over QuantLib.

Tailwatch's time is the median of 15 calls after one that compiles. QuantLib's options are built beforehand, and its
loop sets two quotes and asks for the price. A second loop calls its bare Black formula on arguments worked out
beforehand, which is the least that a loop can cost. Each is run once: over every European option, and over one American
option in 50, scaled up. All use one thread.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import QuantLib as ql

from filters.pricing.options import Links, revalue
from tests.filters.pricing import peer

OPTIONS, SCENARIOS = 1000, 2000


def timed(work: Callable[[], object]) -> tuple[float, object]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def engine_loop(options: list, spots: list, volatilities: list) -> list:
    values = []
    for (option, spot_quote, volatility_quote), *paths in zip(options, spots, volatilities, strict=True):
        for spot, volatility in zip(*paths, strict=True):
            spot_quote.setValue(spot)
            volatility_quote.setValue(volatility)
            values.append(option.NPV())
    return values


def formula_loop(rows: list) -> list:
    return [
        ql.blackFormula(right, strike, forward, deviation, discount)
        for right, strike, discount, forwards, deviations in rows
        for forward, deviation in zip(forwards, deviations, strict=True)
    ]


def study(american: bool) -> None:
    contracts, spot, volatility, years = terms = peer.grid(OPTIONS, american)
    moves = np.random.default_rng(0).normal(size=(2, SCENARIOS)) * [[0.02], [0.1]]
    links = Links(np.zeros(OPTIONS, int), np.zeros(OPTIONS, bool), np.ones(OPTIONS, int), np.ones(OPTIONS))
    values = revalue(*terms, links, moves)
    ours = np.median([timed(partial(revalue, *terms, links, moves))[0] for _ in range(15)])
    print(f"{'American' if american else 'European'}: {ours * 1e3:.1f} ms")

    def report(name: str, loop: Callable[[], list], step: int) -> None:
        seconds, theirs = timed(loop)
        gap = np.abs(values[::step].ravel() - theirs).max()
        print(f"  {name}: {seconds * step:.2f} s, {seconds * step / ours:.0f} times as long; largest gap {gap:.1e}")

    step = 50 if american else 1
    spots, volatilities = np.outer(spot, np.exp(moves[0])), np.outer(volatility, np.exp(moves[1]))
    options = [peer.option(*row) for row in zip(*contracts, spot, volatility, years, strict=True)][::step]
    report(
        "QuantLib's engine", partial(engine_loop, options, spots[::step].tolist(), volatilities[::step].tolist()), step
    )
    if not american:
        columns = (
            np.where(contracts.call, ql.Option.Call, ql.Option.Put),
            contracts.strike,
            np.exp(-contracts.rate * years),
            spots * np.exp(contracts.carry * years)[:, None],
            volatilities * np.sqrt(years)[:, None],
        )
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        report("QuantLib's bare formula", partial(formula_loop, rows), 1)


if __name__ == "__main__":
    print(f"QuantLib {ql.__version__}; load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    study(american=False)
    study(american=True)

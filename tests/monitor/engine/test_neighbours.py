"""A portfolio's messages do not depend on what else its book holds."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from connectors.schema.events import Positions
from tests.monitor.markets import days, halted, new_book, run, simulated_returns
from tests.support import ROOT

SYMBOLS = list("ABCDEFGHI")


def check_alone_and_among_others():
    random = np.random.default_rng(1)
    portfolios = {
        f"p{number}": {"exposures": dict(zip(SYMBOLS, random.normal(0, 1e6, 9), strict=True))} for number in range(8)
    }
    portfolios |= {"flat": {"exposures": {"A": 0}}, "fund": {"quantities": {"C": 100}}}
    intervals = days(simulated_returns(90, symbols=9, moves=10))
    intervals[60:63] = [halted(one, 2) for one in intervals[60:63]]
    trades = tuple(Positions(timestamp=0, portfolio=name, exposures={"B": -1e7}) for name in ("flat", "p0"))
    intervals[70] = replace(intervals[70], events=trades)
    options = {name: {"minimum_history": 50} for name in ("gjr", "heavy")}

    def messages(names):
        own = {name: portfolios[name] for name in names}
        keys = {"models": ["ewma", "gjr", "heavy"], "options": options, "horizons": [2, 9], "pool": {"window": 30}}
        closes = run(new_book(symbols=SYMBOLS, portfolios=own, **keys), intervals)
        assert all(len(message.weights) == 3 for message in closes[-1].risk)
        return {name: [close.risk[row].encode() for close in closes] for row, name in enumerate(names)}

    together = messages(portfolios)
    for names in (["p0"], ["p7"], ["flat"], ["fund"], ["p5", "p1", "p2"]):
        assert messages(names) == {name: together[name] for name in names}


def test_a_portfolio_has_the_same_bytes_alone_and_among_others():
    check_alone_and_among_others()


@pytest.mark.parametrize(("kernel", "feature"), [("Haswell", "AVX2"), ("Sandybridge", "AVX")])
def test_that_holds_on_the_linear_algebra_of_other_processors(kernel, feature):
    if not np._core._multiarray_umath.__cpu_features__.get(feature):
        pytest.skip(f"this processor has no {feature}")
    program = "from tests.monitor.engine.test_neighbours import *; check_alone_and_among_others()"
    subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"OPENBLAS_CORETYPE": kernel}, check=True
    )

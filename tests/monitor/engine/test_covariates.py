import dataclasses
from dataclasses import dataclass

import numpy as np
import pytest

from connectors.schema.events import Covariate
from connectors.times import DAY, iso
from filters.covariance.ewma import Ewma
from filters.registry import MODELS
from tests.monitor.markets import START, days, encoded, new_book, run, simulated_returns


@dataclass(frozen=True, kw_only=True)
class Listening(Ewma):
    def covariates(self):
        return ("vix",)


@pytest.fixture
def book(monkeypatch):
    monkeypatch.setitem(MODELS, "listening", Listening())
    return lambda **vix: new_book(models=["ewma", "listening"], covariates={"vix": vix})


def published(intervals, values, name="vix"):
    """Each value, where there is one, is stamped at the end of its interval."""
    return [
        one
        if value is None
        else dataclasses.replace(one, events=(Covariate(timestamp=one.slot.end, name=name, value=value),))
        for one, value in zip(intervals, values, strict=True)
    ]


def known(book):
    return [observation.covariates.get("vix") for observation in book.forecaster.window.observations]


def test_a_value_is_used_from_its_publication_after_the_lag_and_carried(book):
    lagged = book(lag="2d")
    run(lagged, published(days(simulated_returns(6)), [10.0, 11.0, None, None, 14.0, 15.0]))
    assert known(lagged) == [None, None, 10, 11, 11, 11]


def test_a_file_and_a_symbol_supply_values_too(book, tmp_path):
    intervals, path = days(simulated_returns(4)), tmp_path / "vix.csv"
    path.write_text(
        "timestamp,level\n" + "".join(f"{iso(START + day * DAY - 1000)},{20 + day}\n" for day in range(2, 9))
    )
    from_file, from_ticks = book(file=path, column="level", lag="1d"), book(symbol="VIX")
    run(from_file, intervals)
    run(from_ticks, [dataclasses.replace(one, signals={"price:VIX": 30.0 + day}) for day, one in enumerate(intervals)])
    assert (known(from_file), known(from_ticks)) == ([None, None, 22, 23], [30, 31, 32, 33])


def test_a_covariate_that_no_input_supplies_is_named_and_the_book_goes_on(book):
    message = run(book(), days(simulated_returns(40)))[-1].risk[0]
    assert (message.status, message.weights) == ("degraded", {"ewma": 1})
    assert message.reasons == ["model listening is out of the pool: no input has supplied covariate vix"]


def test_a_stale_covariate_takes_its_model_out_of_the_pool_until_the_next_value(book):
    closes = run(book(max_age="3d"), published(days(simulated_returns(46)), [20.0] * 40 + [None] * 5 + [21.0]))
    assert ["listening" in close.risk[0].weights for close in closes[39:]] == [True] * 4 + [False] * 2 + [True]
    assert "covariate vix has been stale since" in closes[44].risk[0].reasons[0]


@pytest.mark.parametrize("model", [name for name, model in MODELS.items() if model.covariates() == ("covariate",)])
def test_moving_a_covariates_future_changes_no_earlier_forecast(model):
    count = MODELS[model].minimum_history + 30
    returns = simulated_returns(count, moves=10)
    values = np.exp(np.random.default_rng(1).normal(0, 0.1, count).cumsum()) * (1 + 20 * abs(returns.sum(axis=1)[:, 0]))
    moved = np.where(np.arange(count) < count - 10, values, 2 * values)
    first, second = (
        run(
            new_book(models=[model], covariates={"covariate": {"lag": "3d"}}),
            published(days(returns), series, "covariate"),
        )
        for series in (values.tolist(), moved.tolist())
    )
    assert model in first[-8].risk[0].weights
    assert encoded(first[:-7]) == encoded(second[:-7])

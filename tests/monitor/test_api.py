import gc
import json

import numpy as np
import pandas as pd
import pytest
from jsonschema import Draft202012Validator

from monitor import api
from tests.manual import examples, run_examples
from tests.support import ROOT, read_lines


@pytest.fixture(scope="module")
def manual():
    return run_examples("guides/python.md")


def ewma_book(**keys):
    return {
        "books": {
            "b": {"symbols": ["A", "B"], "models": ["ewma"], "portfolios": {"p": {"exposures": {"A": 1e6}}}, **keys}
        }
    }


def test_a_replay_gives_the_frames_of_its_messages(manual):
    result, moves = manual.result, manual.prices.pct_change()
    np.testing.assert_allclose(result.closes["pnl"], (1e6 * moves["A"] - 5e5 * moves["B"]).fillna(0), atol=1e-6)
    assert manual.pool["outcome"].iloc[-2] == result.closes["pnl"].iloc[-1]
    message = read_lines(result.directory / "covariance.jsonl")[-1]
    assert manual.latest.loc["A", "B"] == manual.latest.loc["B", "A"] == message["covariance"][1]
    assert manual.pool.index[-1].date() == manual.days[-1].date()
    with pytest.raises(api.InputError, match="publish_models"):
        result.covariance(model="ewma")


def test_a_comparison_counts_the_breaches_that_the_frame_shows(manual):
    whole = api.compare(manual.result.directory).backtests.query("model == 'pool' and confidence == 0.99")
    assert whole["breaches"].item() == len(manual.breaches)
    assert set(manual.by_tick_loss["model"]) == set(manual.verdicts["model"]) == {"ewma", "garch", "pool"}
    assert manual.by_tick_loss["mean"].is_monotonic_increasing
    assert len(manual.comparison.strategies)


def test_a_fit_finds_the_simulated_volatility(manual):
    assert manual.volatility.mean() == pytest.approx(manual.returns["A"].std(), rel=0.15)
    assert {"value", "error"} <= set(manual.estimates)
    assert list(manual.garch.statistics["observations"]) == [400, 400]


def test_realized_covariance_is_the_sum_of_products_of_one_minute_returns(manual):
    wide = manual.ticks.pivot(columns="symbol", values="price")
    moves = np.log(wide.ffill()["2024-03-04 10:00-05:00":"2024-03-04 10:30-05:00"].asfreq("1min")).diff().dropna()
    np.testing.assert_allclose(manual.measured.covariance.loc["2024-03-04 15:30Z"], moves.T @ moves, rtol=1e-9)
    assert (len(manual.measured.returns), manual.first.shape) == (13, (2, 2))
    as_bars = api.realized(wide, calendar="XNYS", interval="30m", estimator="sampled", sampling="1m")
    pd.testing.assert_frame_equal(as_bars.covariance, manual.measured.covariance)


def test_frames_of_returns_covariances_and_events_are_taken(manual):
    returns = manual.returns[:30].tz_localize("Asia/Tokyo")
    covariances = returns.rolling(5).cov().dropna()
    events = pd.DataFrame({"portfolio": ["p"], "exposures": [{"A": 3e6}]}, returns.index[[20]])
    result = api.replay(ewma_book(), returns=returns[4:], realized=covariances, events=events)
    last = read_lines(result.directory / "realized.jsonl")[-1]
    assert last["as_of"].startswith(str(returns.index[-1].date()))
    np.testing.assert_allclose(last["covariance"], covariances[-2:].to_numpy()[np.tril_indices(2)])
    assert list(result.closes["gross_exposure"].iloc[[0, -1]]) == [1e6, 3e6]


def test_only_a_temporary_directory_goes_with_its_result(manual, tmp_path):
    directories = [api.replay(ewma_book(), manual.prices[:10], out=out).directory for out in (None, tmp_path / "kept")]
    gc.collect()
    assert [(directory / "report.html").exists() for directory in directories] == [False, True]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda manual: api.replay(ewma_book(), manual.prices[:0]), "^the frame data is empty"),
        (lambda manual: api.replay(ewma_book(), returns=manual.prices), "^the frame returns: A is always positive"),
        (lambda manual: api.replay(ewma_book(), manual.prices.to_numpy()), "not a ndarray"),
        (lambda manual: api.replay(ewma_book(), manual.prices.set_axis(["A", "A"], axis=1)), "each used once"),
        (lambda manual: api.replay(ewma_book(modles=[]), manual.prices), "unknown key"),
        (lambda manual: api.realized(manual.ticks.tz_localize(None)), "zone"),
        (lambda manual: api.realized(manual.ticks, intervall="1m"), "intervall"),
        (lambda manual: api.fit("garhc", returns=manual.returns), "did you mean garch"),
    ],
)
def test_bad_input_is_named(manual, call, cause):
    with pytest.raises(api.InputError, match=cause):
        call(manual)


def test_a_replays_messages_and_the_manuals_meet_the_schemas(manual):
    topics = ("risk", "covariance", "realized", "rejected")
    for topic, example in zip(topics, examples("reference/messages.md", "json"), strict=True):
        schema = json.loads((ROOT / "docs" / "schemas" / f"{topic}.json").read_text())
        Draft202012Validator.check_schema(schema)
        validator = Draft202012Validator(schema)
        published = read_lines(manual.result.directory / f"{topic}.jsonl") if topic != "rejected" else []
        for message in (json.loads(example), *published[::20]):
            validator.validate(message)
            assert message.keys() <= schema["properties"].keys()
        assert not validator.is_valid(json.loads(example) | {"schema": 2})

"""A book that publishes its covariance as factors, through everything that reads the message."""

import json

import numpy as np
import pandas as pd
import pytest
from jsonschema import Draft202012Validator

from connectors.kafka.produce.publishing import records
from connectors.kafka.settings import KafkaSettings
from connectors.schema.messages import CovarianceMessage
from monitor import api
from tests.monitor.markets import simulated_returns
from tests.support import ROOT, read_lines

SYMBOLS = list("ABCD")
RETURNS = pd.DataFrame(simulated_returns(90, symbols=4)[:, 0], pd.bdate_range("2020", periods=90), SYMBOLS)


def replay(format="jsonl", **keys):
    book = {"symbols": SYMBOLS, "models": ["ewma"], "horizons": [1, 3], "portfolios": {"p": {"exposures": {"A": 1e6}}}}
    return api.replay({"books": {"b": book | keys}}, returns=RETURNS, format=format)


@pytest.fixture(scope="module")
def whole():
    return replay()


@pytest.mark.parametrize("format", ["jsonl", "parquet"])
def test_enough_factors_give_the_api_and_compare_what_the_whole_matrix_does(whole, format):
    factored = replay(format, covariance_factors=10)
    pd.testing.assert_frame_equal(factored.covariance(3), whole.covariance(3), atol=1e-12)
    pd.testing.assert_frame_equal(factored.risk, whole.risk)
    ours, theirs = (api.compare(one.directory).strategies for one in (factored, whole))
    assert len(ours)
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4)


def test_one_factor_is_published_in_place_of_the_matrix_and_keeps_every_volatility(whole):
    factored = replay(covariance_factors=1)
    message, full = (read_lines(one.directory / "covariance.jsonl")[-1] for one in (factored, whole))
    Draft202012Validator(json.loads((ROOT / "docs" / "schemas" / "covariance.json").read_text())).validate(message)
    assert [len(message[field]) for field in ("covariance", "loadings", "specific_variances")] == [0, 4, 4]
    ours, theirs = (CovarianceMessage.decode(json.dumps(one)) for one in (message, full))
    assert [ours.volatility(row) for row in range(4)] == pytest.approx([theirs.volatility(row) for row in range(4)])


def test_a_close_scores_the_last_forecast_by_its_qlike(whole):
    forecast, returns = whole.covariance().to_numpy()[-8:-4], RETURNS.iloc[-1].to_numpy()
    expected = np.linalg.slogdet(forecast)[1] + returns @ np.linalg.solve(forecast, returns)
    assert read_lines(whole.directory / "covariance.jsonl")[-2]["losses"]["pool"]["qlike"] == pytest.approx(expected)


def test_loadings_too_large_for_one_record_are_split_in_order():
    loadings, stamp = np.random.default_rng(1).random(2000).tolist(), {"book": "b", "as_of": "", "sequence": 1}
    factors = {"covariance": [], "loadings": loadings, "specific_variances": [1.0] * 100}
    message = CovarianceMessage(**stamp, symbols=list(map(str, range(100))), model="pool", horizon=1, **factors)
    parts = [json.loads(record.value) for record in records([message], KafkaSettings(max_message_bytes=16_384))]
    assert len(parts) > 1
    assert [number for part in parts for number in part["loadings"]] == loadings

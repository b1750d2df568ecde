"""The formats and topics of a replay's files, and several books at once."""

import json
import os
import shutil

import msgspec
import numpy as np
import pandas as pd
import pytest

from connectors.errors import InputError
from connectors.files import ordering
from connectors.files.directory_sink import DirectorySink, Output
from connectors.files.message_files import find_topic, latest_risk, read_messages
from connectors.schema.messages import (
    CovarianceMessage,
    LimitMessage,
    LiveMessage,
    RealizedMessage,
    Rejection,
    RiskMessage,
)
from connectors.times import DAY
from monitor import api
from monitor.config import load_config
from monitor.offline.evaluation.comparison import compare
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.monitor.markets import SYMBOLS, configure, simulated_returns
from tests.support import tailwatch

KINDS = (RiskMessage, CovarianceMessage, RealizedMessage, LiveMessage, LimitMessage, Rejection)
PARQUET = Output("parquet")
DESK = {"exposures": dict.fromkeys(SYMBOLS, 1e6), "limits": {"var": 4e4}}
CONFIG = configure(models=["ewma"], horizons=[1, 2], publish_models=True, portfolios={"desk": DESK})


def prices(path, days=80):
    table = pd.DataFrame(100 * np.exp(simulated_returns(80).sum(axis=1).cumsum(axis=0)), columns=SYMBOLS)
    table.set_index(pd.bdate_range("2020-01-06", periods=80, name="date"))[:days].to_csv(path)
    return Inputs([path])


def lines(directory):
    return {kind.topic: [one.encode() for one in read_messages(directory, kind.topic, kind)] for kind in KINDS}


def files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return prices(tmp_path_factory.mktemp("input") / "prices.csv")


@pytest.fixture(scope="module")
def plain(inputs, tmp_path_factory):
    replay(CONFIG, inputs, directory := tmp_path_factory.mktemp("plain"), live=DAY)
    return directory


@pytest.fixture(scope="module")
def compact(inputs, tmp_path_factory):
    replay(CONFIG, inputs, directory := tmp_path_factory.mktemp("compact"), live=DAY, output=PARQUET)
    return directory


def test_parquet_gives_back_every_message_to_the_bit_with_the_same_summary_and_report(plain, compact):
    assert lines(compact) == lines(plain)
    assert all(lines(plain)[topic] for topic in ("risk", "covariance", "realized", "live", "limits"))
    assert not list(compact.glob("*.jsonl"))
    for name in ("summary.json", "report.html"):
        assert files(compact)[name] == files(plain)[name]
    assert compare(compact) == compare(plain)
    (book,) = CONFIG.books
    assert latest_risk(compact, {(book, "desk")})[book, "desk"].encode() == lines(plain)["risk"][-1]


def test_single_precision_rounds_the_forecast_matrices_alone_and_compare_says_so(inputs, plain, tmp_path, caplog):
    replay(CONFIG, inputs, tmp_path, live=DAY, output=Output("parquet-float32"))
    assert lines(tmp_path) | {"covariance": []} == lines(plain) | {"covariance": []}
    both = (read_messages(directory, "covariance", CovarianceMessage) for directory in (tmp_path, plain))
    for rounded, exact in zip(*both, strict=True):
        assert rounded == msgspec.structs.replace(exact, covariance=np.float32(exact.covariance).tolist())
    compare(tmp_path)
    assert "seven digits" in caplog.text


def test_a_realized_matrix_is_stored_unless_it_is_the_product_of_the_returns(tmp_path):
    stamp = {"book": "b", "as_of": "2020-01-06T00:00:00Z", "symbols": ["A", "B"], "ticks": [1, 1], "notes": []}
    messages = [
        RealizedMessage(**stamp, sequence=1, estimator="outer-product", returns=[2.0, 3.0], covariance=[4.0, 6.0, last])
        for last in (9.0, np.nextafter(9, 10).item())
    ]
    with DirectorySink(tmp_path, PARQUET, {}) as sink:
        sink.publish(messages)
    assert pd.read_parquet(tmp_path / "realized.parquet")["covariance"].isna().tolist() == [True, False]
    assert list(read_messages(tmp_path, "realized", RealizedMessage)) == messages


def test_parquet_too_refuses_a_number_that_is_not_finite(plain, tmp_path):
    message = msgspec.structs.replace(next(read_messages(plain, "risk", RiskMessage)), weights={"ewma": np.nan})
    with pytest.raises(msgspec.ValidationError, match="weights"), DirectorySink(tmp_path, PARQUET, {}) as sink:
        sink.publish([message])


def test_topics_left_out_change_neither_summary_nor_report_and_readers_say_so(inputs, plain, tmp_path, caplog):
    shutil.copytree(plain, tmp_path, dirs_exist_ok=True)
    result = api.replay(
        CONFIG.model_dump(exclude_unset=True),
        inputs.files[0],
        out=tmp_path,
        live="1d",
        format="parquet",
        topics=["limits"],
    )
    assert set(files(tmp_path)) == {"risk.parquet", "limits.parquet", "rejected.parquet", "summary.json", "report.html"}
    summary = json.loads(files(tmp_path)["summary.json"])
    assert summary.pop("left_out") == ["covariance", "realized", "live"]
    assert summary == json.loads(files(plain)["summary.json"])
    assert files(tmp_path)["report.html"] == files(plain)["report.html"]
    assert len(result.limits) == len(lines(plain)["limits"])
    with pytest.raises(InputError, match="covariance was left out"):
        result.covariance()
    pd.testing.assert_frame_equal(api.compare(result).backtests, api.compare(plain).backtests)
    assert "left out covariance and realized" in caplog.text


def test_a_resumed_parquet_replay_drops_what_followed_its_state_and_ends_the_same(inputs, compact, tmp_path):
    out, state = tmp_path / "out", tmp_path / "state"
    replay(CONFIG, prices(tmp_path / "first.csv", 40), out, state, DAY, PARQUET)
    replay(CONFIG, prices(tmp_path / "more.csv", 60), out, shutil.copytree(state, tmp_path / "lost"), DAY, PARQUET)
    replay(CONFIG, inputs, out, state, DAY, PARQUET)
    for topic in ("risk", "covariance", "realized"):
        assert lines(out)[topic] == lines(compact)[topic]
    before = files(out)
    assert before["report.html"] == files(compact)["report.html"]
    for output, cause in [
        (Output(), "same format"),
        (Output("parquet-float32"), "same format"),
        (Output("parquet", ("realized",)), "same topics"),
    ]:
        with pytest.raises(InputError, match=cause):
            replay(CONFIG, inputs, out, state, DAY, output)
    assert files(out) == before


def test_a_table_of_the_users_own_is_neither_removed_nor_overwritten_nor_read(inputs, tmp_path):
    pd.DataFrame({"A": [1.0]}).to_parquet(own := tmp_path / "realized.parquet")
    content = own.read_bytes()
    assert find_topic(tmp_path, "realized") is None
    replay(CONFIG, inputs, tmp_path)
    with pytest.raises(InputError, match="is left as it is"):
        replay(CONFIG, inputs, tmp_path, output=PARQUET)
    assert own.read_bytes() == content


def test_a_parquet_file_cut_short_is_named(compact, tmp_path):
    shutil.copytree(compact, tmp_path, dirs_exist_ok=True)
    os.truncate(tmp_path / "covariance.parquet", 1000)
    with pytest.raises(InputError, match=r"covariance\.parquet is damaged"):
        compare(tmp_path)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (("csv", None, False), "jsonl, parquet or"),
        (("jsonl", ["risk,covar"], False), "no topic 'covar'"),
        (("jsonl", ["limits"], False), "needs live figures"),
        (("jsonl", ["risk"], True), "would not be written"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(choice, cause):
    with pytest.raises(InputError, match=cause):
        Output.of(*choice)


@pytest.mark.skipif(len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs two cores on Linux")
@pytest.mark.parametrize("ticks", [True, False])
def test_several_books_give_the_same_bytes_on_one_core_and_on_several(inputs, tmp_path, ticks, monkeypatch):
    data, keys = inputs.files[0], 'interval = "1d"'
    if ticks:  # So many that they wait in a file, and come in several batches.
        count, data, keys = ordering._BYTES_IN_MEMORY // 20, tmp_path / "ticks.parquet", 'interval = "1h"'
        moves = 1e-4 * np.random.default_rng(1).standard_normal((count // 3, 3))
        table = pd.DataFrame({"price": 100 * np.exp(moves.cumsum(axis=0)).ravel(), "symbol": SYMBOLS * len(moves)})
        table.assign(timestamp=pd.date_range("2020-01-06", periods=len(table), freq="200ms", tz="UTC")).to_parquet(data)
        keys += '\nestimator = "sampled"'
    (config := tmp_path / "books.toml").write_text(
        "".join(
            f'[books.{name}]\nsymbols = ["{name}"]\n{keys}\nmodels = ["ewma"]\nportfolios.p.exposures.{name} = 1\n'
            for name in SYMBOLS
        )
    )
    monkeypatch.setattr("monitor.offline.forking.usable_cores", lambda: 1)
    replay(load_config(config), read := Inputs([data]), tmp_path / "one")
    said = tailwatch("replay", config, data, "--out", tmp_path / "several").stderr
    assert files(tmp_path / "several") == files(tmp_path / "one")
    assert said.startswith("\n".join(read.account()))
    assert files(tmp_path / "one")["risk.jsonl"].count(b"\n") > 120

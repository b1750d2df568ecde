import json
import os

import numpy as np
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.times import iso
from monitor.cli import application
from tests.monitor.measurement.feeds import walk
from tests.support import tailwatch

FEED = walk(np.random.default_rng(1), np.arange(1, 3601))


def realized(*arguments):
    return CliRunner().invoke(application(), ["realized", *map(str, arguments)])


@pytest.fixture
def trades(tmp_path):
    rows = [f"{iso(time)},A,{price}" for time, price in zip(FEED.time, FEED.price, strict=True)]
    path = tmp_path / "trades.csv"
    path.write_text("\n".join(["timestamp,symbol,price", *rows, f"{iso(FEED.time[-1])},A,0"]))
    return path


def test_messages_are_the_same_in_every_time_zone(trades):
    flags = "--calendar", "XNYS", "--interval", "30m", "--estimator", "sampled", "--sampling", "1m"
    results = [
        tailwatch("realized", trades, *flags, env={**os.environ, "TZ": zone})
        for zone in ("UTC", "America/New_York", "Asia/Tokyo")
    ]
    assert len({result.stdout for result in results}) == 1
    _, second = map(json.loads, results[0].stdout.splitlines())
    assert (second["as_of"], second["sequence"], second["ticks"]) == ("2024-03-04T16:00:00Z", 2, [1800])
    assert second["covariance"] == pytest.approx([(np.diff(np.log(FEED.price[1799::60])) ** 2).sum()])
    assert "ticks: 3,600 accepted, 1 bad price" in results[0].stderr


def test_the_signature_has_a_row_for_each_symbol(trades):
    *_, header, row = realized(trades, "--interval", "1h", "--signature").stdout.splitlines()
    assert (header.split()[1], row.split()[0]) == ("1s", "A")
    assert float(row.split()[1]) == pytest.approx(100 * np.sqrt((np.diff(np.log(FEED.price)) ** 2).sum()), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--estimator", "best"], "--estimator: unknown estimator 'best'"),
        (["--calendar", "Mon-Fri 01:00-02:00 UTC"], "3,601 outside hours); check --calendar"),
    ],
)
def test_a_mistake_is_named(trades, flags, message):
    error = realized(trades, *flags).exception
    assert isinstance(error, InputError)
    assert message in str(error)


def test_messages_are_utf8_in_any_locale(tmp_path):
    rows = "".join(f"2024-01-02T10:0{minute}:00Z,日経,10{minute}\n" for minute in range(3))
    (ticks := tmp_path / "ticks.csv").write_text(f"timestamp,symbol,price\n{rows}", "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert '"symbols":["日経"]' in tailwatch("realized", ticks, env=ascii_only, encoding="utf-8").stdout

import subprocess
from urllib.error import HTTPError

import numpy as np
import pytest

from connectors.times import DAY, SECOND
from monitor.status.board import Board, FeedStatus
from monitor.status.metrics import METRICS
from monitor.status.serve import serving
from tests.monitor.status.closes import START, close_of, configuration, fetch, scrape
from tests.support import ROOT, program

CONFIG = configuration()


def served(board, **probes):
    return serving(CONFIG.http, board, **{"healthy": lambda: True, "ready": lambda: True, **probes})


def samples(board):
    with served(board) as url:
        return scrape(url)


def test_the_metrics_are_the_last_committed_close():
    board = Board(CONFIG)
    board.record(close_of(CONFIG, 1, var=800), 0.004)
    board.record(close_of(CONFIG, 2, var=1200), 0.2)
    board.report_feed("us", FeedStatus(lag=7, running_variance=np.array([4e-4, np.nan])))
    found = samples(board)
    expected = {
        ("value_at_risk", "us", "0.99", "1", "pool", "desk"): 1200,
        ("expected_shortfall", "us", "0.95", "1", "pool", "desk"): 750,
        ("limit_use_ratio", "us", "desk"): 1.2,
        ("limit_breached", "us", "desk"): 1,
        ("risk_timestamp_seconds", "us", "desk"): (START + 2 * DAY) / SECOND,
        ("forecast_volatility", "us", "1", "B"): 0.02,
        ("running_volatility", "us", "A"): 0.02,
        ("model_refit_failures_total", "us", "ewma"): 1,
        ("model_indicator", "us", "turbulent_probability", "ewma"): 0.25,
        ("close_duration_seconds_bucket", "us", "0.005"): 1,
        ("close_duration_seconds_count", "us"): 2,
        ("lag_records", "us"): 7,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-12)
    assert np.isfinite(list(found.values())).all()


def test_only_new_losses_beyond_the_headline_var_are_counted():
    board = Board(CONFIG)
    board.record(close_of(CONFIG, 1, breach_at=(0.95, 0.99)))
    board.record(close_of(CONFIG, 2, breach_at=(0.95,)), 0.1)
    board.record(close_of(CONFIG, 3, breach_at=(0.95, 0.99)), 0.1)
    assert samples(board)["var_breaches_total", "us", "desk"] == 1


@pytest.mark.parametrize(
    "mishap",
    [
        lambda board: board.record(close_of(CONFIG, 2, var=None, status="degraded"), 0.1),
        lambda board: board.record(close_of(CONFIG, 2, status="degraded"), 0.1),
        lambda board: board.release("us"),
    ],
    ids=["no figure", "stale price", "no worker"],
)
def test_validity_falls_to_zero_and_does_not_vanish(mishap):
    board = Board(CONFIG)
    assert samples(board)["risk_valid", "us", "desk"] == 0
    board.record(close_of(CONFIG, 1, var=1200), 0.1)
    assert samples(board)["risk_valid", "us", "desk"] == 1
    mishap(board)
    found = samples(board)
    assert found["risk_valid", "us", "desk"] == 0
    assert ("risk_timestamp_seconds", "us", "desk") in found
    assert ("limit_breached", "us", "desk") not in found or not found["limit_breached", "us", "desk"]


def test_a_removed_portfolio_has_no_series_though_the_last_close_holds_it():
    board = Board(CONFIG)
    board.record(close_of(configuration(portfolios=("desk", "removed"))))
    labels = {label for key in samples(board) for label in key}
    assert "desk" in labels
    assert "removed" not in labels


def test_the_time_of_the_last_tick_stands_still_while_none_is_accepted():
    now = 100
    board, counts = Board(CONFIG, clock=lambda: now), {"accepted": 0, "late": 0}
    board.report_feed("us", FeedStatus(counts=counts))
    now, counts["accepted"] = 200, 5
    board.report_feed("us", FeedStatus(counts=counts))
    now, counts["late"] = 300, 9
    board.report_feed("us", FeedStatus(counts=counts))
    assert samples(board)["last_tick_timestamp_seconds", "us"] == 200


def test_promtool_passes_the_metrics_whatever_the_names():
    config = configuration(symbols=('a"b\\c\n', "日本"), portfolios=('"} 1',))
    board = Board(config)
    board.record(close_of(config), 0.1)
    with served(board) as url:
        text = fetch(f"{url}/metrics")
    result = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_each_probe_answers_for_itself():
    with served(Board(CONFIG), ready=lambda: False) as url:
        assert fetch(f"{url}/healthz") == "ok\n"
        with pytest.raises(HTTPError, match="503"):
            fetch(f"{url}/readyz")


def test_the_manual_names_every_metric():
    manual = "".join((ROOT / "docs/reference" / page).read_text() for page in ("operations.md", "live.md", "stress.md"))
    assert [metric.name for metric in METRICS if f"`{metric.name}`" not in manual] == []

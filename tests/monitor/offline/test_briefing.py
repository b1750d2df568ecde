"""What a replay and a comparison say in words."""

import numpy as np
import pandas as pd
import pytest

from monitor.config import parse_config
from monitor.offline.briefing import briefing
from monitor.offline.evaluation.verdicts import conclusion, verdict
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.support import read_lines

SOUND = {
    "model": "pool",
    "horizon": 1,
    "confidence": 0.99,
    "observations": 1000,
    "breaches": 10,
    "zone": "green",
    **dict.fromkeys(("coverage_p", "independence_p", "conditional_coverage_p", "es_p"), 0.5),
}


def backtest(**changes):
    test = SOUND | changes
    return test | {"breach_rate": test["breaches"] / test["observations"]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "passed: 10 breaches in 1,000 forecasts, where 10 were expected."),
        ({"breaches": 25, "coverage_p": 0.001}, "was too low:"),
        ({"breaches": 1, "coverage_p": 0.001}, "was too high: 1 breach in"),
        ({"breaches": 25, "coverage_p": 0.001, "independence_p": 0.01}, "was too low and was breached in clusters:"),
        ({"es_p": 0.01}, "had larger losses beyond it"),
        ({"conditional_coverage_p": 0.04}, "failed the joint test"),
        ({"breaches": 15, "zone": "yellow"}, "may be too low"),
        ({"observations": 100, "breaches": 1}, "has too short a record"),
        ({"horizon": 10}, "has too short a record"),
        ({"observations": 20, "breaches": 6, "coverage_p": 1e-6}, "was too low:"),
    ],
)
def test_a_backtest_passes_only_with_enough_forecasts_and_no_test_against_it(changes, words):
    assert verdict(backtest(**changes)).startswith(words)


@pytest.mark.parametrize(
    ("standings", "words"),
    [
        ({"pool": 1, "a": 0.5, "b": 0.01}, "the pool did best. Clearly behind the best: b."),
        ({"a": 1, "pool": 0.3, "b": 0.2}, "no model did clearly better than the pool; a came first."),
        ({"a": 1, "b": 0.2, "pool": 0.02}, "a did clearly better than the pool."),
    ],
)
def test_the_conclusion_names_a_winner_only_on_evidence_and_hides_no_failed_level(standings, words):
    models = [{"model": name, "confidence_set_p": p} for name, p in standings.items()]
    desk = {
        "status": {"ok": 1000},
        "backtests": [backtest(confidence=0.95, breaches=90, coverage_p=0), backtest()],
        "rankings": [{"criterion": "tick_loss", "horizon": 1, "confidence": 0.99, "models": models}],
    }
    book = {"first": "2020-01-01", "last": "2023-12-31", "portfolios": {"desk": desk}, "rankings": []}
    text = conclusion({"books": {"us": book}})
    assert text.endswith(words)
    assert text.index("The 99% VaR passed") < text.index("The 95% VaR was too low")


def test_a_replay_tells_each_books_last_figures_and_leaves_out_no_breach_or_doubt(tmp_path):
    prices = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, (40, 3)).cumsum(axis=0))
    prices[-1, 2] = np.nan
    pd.DataFrame(prices, pd.bdate_range("2024-01-01", periods=40, name="date"), [*"ABC"]).to_csv(tmp_path / "p.csv")
    many = {f"p{size}": {"exposures": {"A": size * 1e6}} for size in range(1, 23)}
    many |= {"over": {"exposures": {"B": 1e4}, "var_limit": 1}, "stale": {"exposures": {"C": 1e4}}}
    books = {"first": {"desk": {"exposures": {"A": 1e6, "B": -3e6}}}, "second": many}
    common = {"symbols": [*"ABC"], "models": ["ewma"], "horizons": [1, 10]}
    config = parse_config({"books": {name: common | {"portfolios": held} for name, held in books.items()}})

    text = briefing(tmp_path, replay(config, Inputs([tmp_path / "p.csv"]), tmp_path), config)

    last = [one for one in read_lines(tmp_path / "risk.jsonl") if one["portfolio"] == "desk"][-1]
    row, longer = (row for row in last["risk"] if (row["model"], row["confidence"]) == ("pool", 0.99))
    assert f"desk: 99% VaR over 1 day {row['var']:,.0f}, expected shortfall {row['es']:,.0f}" in text
    assert f"Over 10 days: VaR {longer['var']:,.0f}, expected shortfall {longer['es']:,.0f}." in text
    assert "Largest contributors: B " in text
    assert "used (breached)" in text.partition("  over:")[2]
    assert "(degraded)\n    Do not rely on it: " in text.partition("  stale:")[2]
    assert ("  p22:" in text, "  p4:" in text, "And 4 more" in text) == (True, False, True)


def test_the_conclusion_says_which_levels_have_too_short_a_record():
    desk = {"status": {}, "backtests": [backtest(), backtest(horizon=10)], "rankings": []}
    book = {"first": "2020-01-01", "last": "2023-12-31", "portfolios": {"desk": desk}, "rankings": []}
    assert "The 99% VaR over 10 intervals has too short a record" in conclusion({"books": {"us": book}})

"""On messages written here, from a model that knows the truth and one that does not."""

import json

import numpy as np
import pytest
from scipy import stats

from connectors.errors import InputError
from connectors.schema.messages import CovarianceMessage, RealizedMessage, RiskMessage
from connectors.times import DAY, iso
from filters.evaluation.losses import frobenius, qlike
from filters.matrices import lower_triangle
from monitor.commands.compare import command
from monitor.offline.evaluation import histories
from monitor.offline.evaluation.comparison import compare
from monitor.offline.evaluation.frames import load_replay
from monitor.offline.evaluation.period import Period
from monitor.offline.evaluation.ranking import rank
from monitor.offline.evaluation.summary import summarise

CLOSES, GROSS = 300, 200.0
TRUTH = 1e-4 * np.array([[1.0, 0.5], [0.5, 4.0]])
MATRICES = {"pool": TRUTH, "true": TRUTH, "wrong": 1e-4 * np.diag([1.0, 0.1])}
RETURNS = np.random.default_rng(3).multivariate_normal([1e-3, 2e-3], TRUTH, CLOSES)
PNL = 100 * np.expm1(RETURNS).sum(axis=1)
VAR = {model: 164.5 * matrix.sum() ** 0.5 for model, matrix in MATRICES.items()}


def messages(row):
    """Row 0 is 2020-01-01."""
    stamp = {"book": "b", "as_of": iso((18263 + row) * DAY - 10**9), "sequence": row + 1}
    shared, realized = stamp | {"symbols": ["A", "B"]}, np.outer(RETURNS[row], RETURNS[row])
    measured = {"covariance": lower_triangle(realized).tolist(), "returns": RETURNS[row].tolist()}
    yield RealizedMessage(**shared, **measured, estimator="", ticks=[], notes=[])
    losses = {
        model: {"frobenius": frobenius(at, realized), "qlike": qlike(at, realized)} for model, at in MATRICES.items()
    }
    figures = []
    for model, matrix in MATRICES.items():
        for horizon in (1, 3):
            review = losses if row and (model, horizon) == ("pool", 1) else None
            triangle = lower_triangle(horizon * matrix).tolist()
            yield CovarianceMessage(**shared, model=model, horizon=horizon, covariance=triangle, losses=review)
            var = VAR[model] * horizon**0.5
            if model != "true" or row >= 10:
                figures.append({"model": model, "horizon": horizon, "confidence": 0.95, "var": var, "es": 1.25 * var})
    scores = {"pool": {"log": 1.0, "censored": 0.0}, "wrong": {"log": -(row % 2), "censored": 0.0}}
    common = stamp | {
        "status": "ok",
        "reasons": [],
        "breaches": [],
        "contributions": [],
        "weights": {},
        "backtests": [],
    }
    yield RiskMessage(**common, portfolio="p", pnl=PNL[row], risk=figures, gross_exposure=GROSS, scores=scores)
    nothing = [each | {"var": 0, "es": 0} for each in figures]
    yield RiskMessage(**common, portfolio="flat", pnl=0, risk=nothing, gross_exposure=0, scores={})


def write(directory, closes):
    every = [message for row in range(closes) for message in messages(row)]
    for topic in ("risk", "covariance", "realized"):
        lines = [message.encode() + b"\n" for message in every if message.topic == topic]
        (directory / f"{topic}.jsonl").write_bytes(b"".join(lines))
    return directory


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    return write(tmp_path_factory.mktemp("replay"), CLOSES)


@pytest.fixture(scope="module")
def book(replay):
    return compare(replay)["books"]["b"]


def pick(rows, **wanted):
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row


def test_each_var_meets_the_outcome_that_follows_it(book):
    backtests = book["portfolios"]["p"]["backtests"]
    one, three = (pick(backtests, model="pool", horizon=horizon) for horizon in (1, 3))
    breached = PNL[1:] < -VAR["pool"]
    assert (one["observations"], one["breaches"]) == (CLOSES - 1, breached.sum())
    assert one["tick_loss"] == pytest.approx(np.mean((0.05 - breached) * (PNL[1:] + VAR["pool"])) * 100 / GROSS)
    assert three["breaches"] == (PNL[1:-2] + PNL[2:-1] + PNL[3:] < -VAR["pool"] * 3**0.5).sum()
    assert pick(backtests, model="wrong", horizon=1)["zone"] == "red"
    assert book["portfolios"]["flat"]["backtests"] == []


def test_the_wrong_model_ranks_last_on_the_shared_sample(book):
    rankings = book["portfolios"]["p"]["rankings"]
    ranking = pick(rankings, criterion="tick_loss", horizon=1)
    assert ranking["observations"] == CLOSES - 11
    for each in (ranking, pick(book["rankings"], criterion="qlike", horizon=1)):
        last = each["models"][-1]
        assert (last["model"], last["diebold_mariano"] > 2, last["confidence_set_p"] < 0.1) == ("wrong", True, True)
    assert [(row["model"], row["mean"]) for row in pick(rankings, criterion="log_score")["models"]] == [
        ("pool", 1),
        ("wrong", -0.5),
    ]


def test_the_tail_score_of_a_longer_horizon_is_the_censored_likelihood_of_its_sum(book):
    ranking = pick(book["portfolios"]["p"]["rankings"], criterion="tail_score", horizon=3)
    outcomes = 100 * np.convolve(PNL[11:], np.ones(3), "valid") / GROSS
    var = {model: 100 * 3**0.5 * one / GROSS for model, one in VAR.items()}
    law, bound = stats.norm(scale=var["true"] / 1.645), -np.mean(list(var.values()))
    expected = np.where(outcomes < bound, law.logpdf(outcomes), law.logsf(bound)).mean()
    assert pick(ranking["models"], model="true")["mean"] == pytest.approx(expected, rel=0.01)
    assert ranking["models"][-1]["model"] == "wrong"


def test_longer_horizons_meet_the_sum_of_realized_covariances(book):
    sums = [RETURNS[row : row + 3].T @ RETURNS[row : row + 3] for row in range(1, CLOSES - 2)]
    found = pick(pick(book["rankings"], criterion="frobenius", horizon=3)["models"], model="pool")["mean"]
    assert found == pytest.approx(np.mean([np.linalg.norm(each - 3 * TRUTH) for each in sums]))


def test_the_minimum_variance_portfolio_earns_the_next_intervals_return(book):
    models = pick(book["economics"]["strategies"], strategy="minimum_variance", short_sales=False)["models"]
    returns = np.expm1(RETURNS[1:]) @ [7 / 8, 1 / 8]
    assert pick(models, model="pool")["volatility"] == pytest.approx(returns.std(ddof=1) * 365**0.5)
    assert (models[-1]["model"], models[-1]["dominates_pool"]["linton_p"] < 0.05) == ("wrong", True)


def test_target_returns_are_met_by_constant_weights(book):
    """But for the first interval, which counts towards the means and has no forecast."""
    economics = book["economics"]
    aiming = pick(economics["strategies"], strategy="target_return", short_sales=True)
    assert pick(aiming["models"], model="pool")["return"] == pytest.approx(0.1, abs=0.02)
    ends = [economics["frontier"][end]["models"][0]["return"] for end in (0, -1)]
    assert ends == pytest.approx(sorted(365 * np.expm1(RETURNS[1:]).mean(axis=0)))


def test_a_period_scores_the_outcomes_that_lie_within_it(replay):
    book = summarise(replay, Period.between("2020-02", "2020-02-29"))["books"]["b"]
    backtests = book["portfolios"]["p"]["backtests"]
    assert (book["closes"], book["first"][:10]) == (29, "2020-02-01")
    assert [pick(backtests, model="pool", horizon=horizon)["observations"] for horizon in (1, 3)] == [29, 27]


def test_several_passes_give_what_one_does(replay, monkeypatch):
    once = summarise(replay, confidence_sets=0)
    monkeypatch.setattr(histories, "_BYTES_A_PASS", 1000)
    assert summarise(replay, confidence_sets=0) == once


def test_a_model_that_was_seldom_live_does_not_shrink_the_sample():
    (ranking,) = rank("qlike", {"pool": np.ones(20), "brief": np.r_[0.0, np.full(19, np.nan)]}, confidence_set=True)
    assert (ranking["observations"], ranking["left_out"]) == (20, ["brief"])


@pytest.mark.parametrize("closes", [1, 2, 25])
def test_the_command_prints_tables_or_json_however_short_the_replay(tmp_path, capsys, closes):
    command(write(tmp_path, closes), as_json=True)
    assert json.loads(capsys.readouterr().out)["books"]["b"]["closes"] == closes
    command(tmp_path)
    text = capsys.readouterr().out
    assert ("Backtests of the 95% VaR" in text, "Efficient frontier" in text) == (closes > 1, closes > 20)
    assert "Basel-style" in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"first": "2021"}, "book b runs from 2020-01-01"),
        ({"first": "2020-02-30"}, "not a date"),
        ({"first": "2020-03", "last": "2020-02"}, "ends before it starts"),
        ({"target_return": 10}, "fractions"),
    ],
)
def test_bad_options_are_refused(replay, options, cause):
    with pytest.raises(InputError, match=cause):
        command(replay, **options)


def test_half_a_last_line_is_passed_over_but_damage_is_named(tmp_path):
    with pytest.raises(InputError, match=r"has no risk\.jsonl"):
        summarise(tmp_path)
    path = write(tmp_path, 3) / "risk.jsonl"
    path.write_bytes(path.read_bytes() + b'{"book":')
    assert summarise(tmp_path)["books"]["b"]["closes"] == 3
    path.write_bytes(path.read_bytes() + b"\n")
    with pytest.raises(InputError, match="line 7"):
        summarise(tmp_path)


def test_frames_put_each_figure_beside_its_outcome(replay):
    frames = load_replay(replay)
    rows = frames.risk.query("portfolio == 'p' and model == 'true' and horizon == 1")
    np.testing.assert_equal(rows["outcome"].to_numpy(), np.r_[PNL[11:], np.nan])
    np.testing.assert_equal(frames.returns.pivot(index="as_of", columns="symbol")["log_return"].to_numpy(), RETURNS)
    assert (len(frames.closes), len(frames.scores), len(frames.losses)) == (2 * CLOSES, 2 * CLOSES, 3 * CLOSES - 3)

"""The Rao-Blackwellised filter: its likelihood, its record in default books, and a second marginal likelihood.

python -m benchmarks.wishart.jump [likelihood five thirty hundred marginal]
"""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from benchmarks.wide_books import stocks
from filters.arrays import Matrix, Vector
from filters.covariance.wishart.filter.approximation import approximate, log_likelihoods
from filters.covariance.wishart.jump.model import JumpWishart
from filters.covariance.wishart.jump.study import report, sample_posterior
from filters.covariance.wishart.jump.switching import Switching
from filters.covariance.wishart.units import Units
from filters.inference.mixture import StudentMixture
from filters.observation import History
from monitor.engine.forecasting.defaults import LATEST_EDITION, default_models
from tests.monitor.markets import days, new_book
from tests.support import SHARED

CHAINS, STEPS, BURN_IN = 32, 40, 10


def europe(first: str, last: str) -> pd.DataFrame:
    prices = pd.read_csv(SHARED / "data" / "daily_europe5_1998-2015.csv", index_col=0, parse_dates=True).dropna()
    return np.log(prices).diff().dropna().loc[first:last]


def gribisch_sample() -> History:
    returns = 100 * europe("2003", "2008")
    return History.of((returns - returns.mean()).to_numpy())


def likelihood() -> Iterator[str]:
    """Each seed fits anew, and averages as many filters at the posterior mean as a book runs."""
    whole, model = gribisch_sample(), JumpWishart(**default_models(LATEST_EDITION, 5, ())["jump-wmsv"].options)
    for label, fitted in (("2003-2008", whole), ("2003-2007", whole[: len(europe("2003", "2007"))])):
        units, found = Units.of(fitted, realized=False), []
        evidence = units.evidence(whole)
        plain = log_likelihoods([approximate(units.evidence(fitted))[0]], evidence)[0] + units.log_jacobian(evidence)
        for random in map(np.random.default_rng, range(5)):
            state = model.fit(fitted, None, random)
            points = np.tile(state.weights @ state.draws, (model.draws, 1))
            each = model.target_of(state.factors, whole).log_likelihoods(points, model.particles, random)
            found.append(logsumexp(each) - np.log(len(each)) + len(whole) * state.factors.log_jacobian())
        yield f"{label}: one regime {plain:.1f}; jump-wmsv {np.mean(found):.1f}, s.d. {np.std(found, ddof=1):.2f}"


def in_a_book(returns: Matrix, scored: int) -> Iterator[str]:
    """Losses and weights are of the last `scored` closes. Refits run in the closes that adopt them."""
    symbols = [f"S{place}" for place in range(returns.shape[1])]
    portfolios = {"equal": {"exposures": dict.fromkeys(symbols, 1.0)}}
    book = new_book(symbols=symbols, models=None, portfolios=portfolios)
    shares, losses, weights, seconds = defaultdict(list), [], [], []
    for interval in days(returns[:, None]):
        losses.append({name: loss.qlike for name, loss in book.forecaster.losses(interval).items()})
        started, close = time.process_time(), book.close(interval)
        seconds.append(time.process_time() - started)
        weights.append(close.risk[0].weights)
        for name, health in close.models.items():
            if "coefficient_of_variation" in health.indicators:
                shares[name].append(1 / (1 + health.indicators["coefficient_of_variation"] ** 2))
    yield f"{len(symbols)} symbols: {sum(seconds):.0f} s of processor, {1000 * np.median(seconds):.1f} ms a close"
    for name, own in shares.items():
        yield f"  {name}: {close.models[name].refits} fits; above a tenth: {np.mean(np.array(own) > 0.1):.2%}"
    for label, rows in (("QLIKE", losses), ("Weight", weights)):
        yield f"  {label}: {pd.DataFrame(rows[-scored:]).mean().round(3).to_dict()}"


def thirty() -> Iterator[str]:
    returns = pd.read_csv(SHARED / "data" / "daily_dow30_returns_1987-2009.csv", index_col=0).loc["2003":]
    return in_a_book(returns.to_numpy(), len(returns.loc["2005":]))


def hundred() -> Iterator[str]:
    returns = stocks("2015", "2022", slice(0, 400, 4))
    return in_a_book(returns.to_numpy(), len(returns.loc["2018":]))


def marginal() -> Iterator[str]:
    """Importance sampling against bridge sampling (Meng and Wong 1996), which shares none of its weights."""
    history, random, started = gribisch_sample(), np.random.default_rng(1), time.process_time()
    units = Units.of(history, realized=False)
    evidence = units.evidence(history)
    switching, jacobian = Switching(evidence), units.log_jacobian(evidence)
    target = switching.target(approximate(evidence)[0])
    sample = sample_posterior(target, 5000, random, lambda _: None)
    rows, statistics = report(sample, dict(enumerate(switching.vectors(sample.draws).T)), jacobian)
    yield f"{time.process_time() - started:.0f} s of processor: {statistics}; means {[round(r.value, 3) for r in rows]}"

    # Particle-marginal Metropolis-Hastings with autoregressive proposals, which leave this normal as it is.
    mean, scale = sample.moments()[0], np.cov(sample.draws.T, aweights=sample.weights)
    normal, root = StudentMixture.single(mean, scale, 1e6), np.linalg.cholesky(scale)

    def log_ratios(points: Matrix) -> Vector:
        return target.noisy(points, random) - normal.log_density(points)

    points = normal.draw(CHAINS, random)
    current, chain = log_ratios(points), []
    for _ in range(STEPS):
        offers = mean + 0.6 * (points - mean) + 0.8 * random.standard_normal(points.shape) @ root.T
        offered = log_ratios(offers)
        taken = offered + random.standard_exponential(CHAINS) > current
        points, current = np.where(taken[:, None], offers, points), np.where(taken, offered, current)
        chain.append(current)
    kept, fresh = np.array(chain[BURN_IN:]).T, log_ratios(normal.draw(16 * CHAINS, random))
    again = [bridge(random.choice(kept, CHAINS), random.choice(fresh, len(fresh))) for _ in range(200)]
    yield f"Bridge sampling: {bridge(kept, fresh) + jacobian:.2f}, bootstrap error {np.std(again):.2f}"


def bridge(posterior: Matrix, fresh: Vector) -> float:
    """From the logs of the kernel over a density, at posterior draws and at draws from that density."""
    value = float(np.median(posterior))
    for _ in range(50):
        value += np.log(np.mean(1 / (1 + np.exp(value - fresh))) / np.mean(1 / (1 + np.exp(posterior - value))))
    return value


STUDIES = {
    "likelihood": likelihood,
    "five": lambda: in_a_book(europe("1998", "2015").to_numpy(), len(europe("2003", "2015"))),
    "thirty": thirty,
    "hundred": hundred,
    "marginal": marginal,
}

if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        for line in STUDIES[study]():
            print(line, flush=True)

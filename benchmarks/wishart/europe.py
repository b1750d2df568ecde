"""Gribisch (2016), Tables 2 to 4, on `daily_europe5`: demeaned returns in percent on the complete days of 2003-2008."""

import numpy as np
import pandas as pd

from benchmarks.wishart.published import BASIC, SWITCHING
from filters.covariance.wishart.evidence import Evidence
from filters.covariance.wishart.filter import particles
from filters.covariance.wishart.filter.approximation import approximate, opening_covariance
from filters.covariance.wishart.filter.forecasts import expected_covariances
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.mcmc.study import Study, study, with_regimes
from filters.covariance.wishart.parameters import Parameters, matrix_power
from filters.evaluation.diagnostics import ljung_box, normality
from filters.inference.chains import summarise
from filters.matrices import outer
from tests.support import SHARED

SWEEPS, PARTICLES = 1500, 1024
PRIOR = Prior(level_excess=1.0, level_scale=1.0)
"""With Gribisch's vague levels, which count against the model that has two of them."""


def describe(found: Study, published: Parameters, random: np.random.Generator) -> None:
    print("\n| Parameter | Mean | Deviation | Numerical error | Published |\n|---|--:|--:|--:|--:|")
    for row, theirs in zip(summarise(found.mean.names(), found.draws), published.vector(), strict=True):
        print(f"| {row.name} | {row.value:.4g} | {row.error:.2g} | {row.numerical_error:.2g} | {theirs:.4g} |")
    log_likelihood, marginal = found.likelihoods(256, random)
    figures = {"log_likelihood": log_likelihood} | marginal | found.mixing()
    figures |= online_figures(found, random)
    print(
        "Jarque-Bera:", *(f"{test.statistic:.0f}" for test in normality(found.transformed_returns(PARTICLES, random)))
    )
    print(*(f"{name}: {value:.6g}" for name, value in figures.items()), sep="\n", flush=True)


def online_figures(found: Study, random: np.random.Generator) -> dict[str, float]:
    mean, evidence = found.mean, found.evidence
    cloud, forecasts = particles.begin(mean, opening_covariance(evidence), PARTICLES), []
    total = particles.log_constant(mean, evidence)
    for following, log_density in particles.follow(cloud, mean, evidence, random):
        forecasts.append(expected_covariances(cloud, mean, 1)[0])
        cloud, total = following, total + log_density
    residuals = (matrix_power(np.array(forecasts), -0.5) @ evidence.returns[..., None])[..., 0]
    rejections = sum(test.p_value < 0.01 for test in ljung_box(outer(residuals)))
    return {"online_log_likelihood": total, "ljung_box_rejections": rejections}


if __name__ == "__main__":
    prices = pd.read_csv(SHARED / "data" / "daily_europe5_1998-2015.csv", index_col=0, parse_dates=True).dropna()
    returns = 100 * np.log(prices).diff().loc["2003":"2008"]
    sample, generator = Evidence.of(np.ascontiguousarray(returns - returns.mean())), np.random.default_rng(1)
    quick = approximate(sample)[0]
    print(f"{len(sample)} days. The quick estimate: persistence {quick.persistence:.4f}, freedom {quick.freedom:.0f}")
    describe(study(sample, quick, PRIOR, SWEEPS, generator), BASIC, generator)
    generator = np.random.default_rng(1)
    switching = study(sample, with_regimes(quick), PRIOR, SWEEPS, generator)
    describe(switching, SWITCHING, generator)
    turbulent = pd.Series(switching.shares[:, switching.mean.turbulent], returns.index)
    print(f"\nTurbulent probability: {turbulent.mean():.2f} on average; by month, the highest are")
    print(turbulent.groupby(turbulent.index.strftime("%Y-%m")).mean().nlargest(6).round(2).to_string())
    print(f"and from 2008-09-15 to 2008-10-15 it is {turbulent['2008-09-15':'2008-10-15'].mean():.2f}")

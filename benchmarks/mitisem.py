"""MitISEM on the targets of Opschoor (2013, chapter 2) and of R's package, and its kernels' machine code."""

import re
import time
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd

from filters.bayesian import dcc, egarch, garch
from filters.inference.mitisem import Mitisem
from filters.observation import History
from tests.support import SHARED

# Equal weights and standard deviation 0.1, after the mixture that the paper takes from Kou, Zhou and Wong (2006).
MODES = np.array([
    (2.18, 5.76), (8.67, 9.59), (4.24, 8.48), (8.41, 1.68), (3.93, 8.82), (3.25, 3.47), (1.70, 0.50),
    (4.59, 5.60), (6.91, 5.81), (6.87, 5.40), (5.41, 2.65), (2.70, 7.88), (4.98, 3.70), (1.14, 2.39),
    (8.33, 9.50), (4.93, 1.50), (1.83, 0.09), (2.26, 0.31), (5.54, 6.86), (1.69, 8.11),
]).T  # fmt: skip


@dataclass(frozen=True)
class Exercise:
    sequential: np.ndarray
    """For each day, the log predictive likelihood of the returns after the 500th."""
    fresh: np.ndarray
    refits: int
    sequential_seconds: float
    fresh_seconds: float


def generator(seed=1):
    return np.random.default_rng(seed)


def egarch_exercise(draws):
    """The S&P 500 from 1998: a first fit on 1,300 days, which is not timed, and then 50 days one at a time."""
    closes = pd.read_csv(SHARED / "data" / "daily_world4_1990-2015.csv", index_col=0)["SPX"].dropna()
    history = History.of(np.log(closes).diff()["1998":].to_numpy()[:1350, None])
    model, random = egarch.MixtureEgarch(draws=draws), generator()

    def log_integral(state, days):
        return state.posterior.log_integral - days * np.log(state.context)

    training = log_integral(model.fit(history[:500], None, random), 500)
    state, sequential, refits = model.fit(history[:1300], None, random), [], 0
    start = time.perf_counter()
    for days, observation in enumerate(history[1300:], 1301):
        state = model.update(state, observation, random)
        if model.wants_refit(state):
            state, refits = model.fit(history[:days], state, random), refits + 1
        sequential.append(log_integral(state, days))
    middle = time.perf_counter()
    fresh = [log_integral(model.fit(history[:days], None, random), days) for days in range(1301, 1351)]
    times = middle - start, time.perf_counter() - middle
    return Exercise(np.array(sequential) - training, np.array(fresh) - training, refits, *times)


def described(sample):
    return f"{sample.candidate.components} components, C.o.V. {sample.variation:.2f}"


def gelman_meng():
    def kernel(points):
        x, y = points.T
        return -(x**2 * y**2 + x**2 + y**2 - 6 * x - 6 * y) / 2

    sample = Mitisem().fit(kernel, np.array([3.0, 4.0]), generator()).sample
    mean, _, error = sample.moments()
    integral = f"log integral {sample.log_integral:.4f} ± {sample.log_integral_error:.4f}"
    return f"{described(sample)}; means {mean[0]:.3f} and {mean[1]:.3f} ± {error.max():.3f}; {integral}"


def twenty_modes():
    def squared_distances(points):
        return (points[:, :1] - MODES[0]) ** 2 + (points[:, 1:] - MODES[1]) ** 2

    def kernel(points):
        return np.logaddexp.reduce(-squared_distances(points) / 0.02, axis=1)

    sampler = Mitisem(temperature=5, components=30, patience=3, sufficient=0.4)
    sample = sampler.fit(kernel, np.array([5.0, 5.0]), generator()).sample
    masses = np.bincount(squared_distances(sample.draws).argmin(axis=1), sample.weights, 20)
    return f"{described(sample)}; each mode has {masses.min():.3f} to {masses.max():.3f} of the mass"


def garch_t():
    returns = pd.read_csv(SHARED / "data" / "dem_gbp_1984-1991.csv")[["return_pct"]].to_numpy()
    estimate = garch.BayesianGarch(draws=10_000).estimate(History.of(returns), generator(), lambda _: None)
    means = ", ".join(f"{each.name} {each.value:.4g} ± {each.numerical_error:.1g}" for each in estimate.parameters)
    return f"C.o.V. {estimate.statistics['coefficient_of_variation']:.2f}; {means}"


def joint_dcc():
    closes = pd.read_csv(SHARED / "data" / "daily_europe5_1998-2015.csv", index_col=0).dropna()
    history = History.of(np.log(closes).diff()["2000":].to_numpy()[:1000])
    found = dcc.BayesianDcc(draws=10_000).estimate(history, generator(), lambda _: None).statistics
    return (
        f"{found['mixture_components']} components, C.o.V. {found['coefficient_of_variation']:.2f}; "
        f"the chain accepts {found['acceptance_rate']:.0%}"
    )


def sequential_egarch():
    exercise = egarch_exercise(draws=2000)
    gaps = exercise.sequential - exercise.fresh
    return (
        f"log predictive likelihood on day 50: {exercise.sequential[-1]:.2f} sequential, {exercise.fresh[-1]:.2f} "
        f"afresh; daily gap {gaps.mean():+.3f} on average, s.d. {gaps.std():.3f}; {exercise.refits} refits"
    )


def vector_instructions():
    """Compiled anew, since numba cannot show the code of a cached function."""
    matrix, vector = numba.float64[:, ::1], numba.float64[::1]
    kernels = {
        garch.products: (matrix, vector, vector, numba.int64),
        egarch.sweep: (matrix, vector, vector),
        dcc.sweep: (matrix, vector, matrix, matrix),
    }
    counts = []
    for kernel, signature in kernels.items():
        options = {key: kernel.targetoptions[key] for key in ("error_model", "fastmath")}
        code = numba.njit(signature, **options)(kernel.py_func).inspect_asm(signature)
        packed = re.findall(r"\bv(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)pd\b.*%[yz]mm", code)
        counts.append(f"{kernel.__module__.rpartition('.')[2]} {len(packed)}")
    return ", ".join(counts)


STUDIES = {
    "Gelman-Meng": gelman_meng,
    "20 modes, tempered": twenty_modes,
    "GARCH-t, DEM/GBP": garch_t,
    "Joint DCC, five indices, 1,000 days": joint_dcc,
    "Mixture EGARCH, S&P 500, 1,300 + 50 days": sequential_egarch,
    "Packed AVX arithmetic instructions": vector_instructions,
}

if __name__ == "__main__":
    print("| Target | Result |\n|---|---|")
    for name, study in STUDIES.items():
        print(f"| {name} | {study()} |", flush=True)

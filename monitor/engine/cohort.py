"""The learners of one portfolio model, stepped together: a call for each would cost more than the arithmetic.

If the model fails on the whole cohort, each learner goes alone, so that only those at fault leave their pools.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from filters.arrays import Matrix, Vector
from filters.observation import Observation
from monitor.engine.learner import Learner
from monitor.engine.window import Window


def step_together(
    cohort: Sequence[Learner], window: Window, observations: Sequence[Observation], weights: Sequence[Vector]
) -> None:
    """`Learner.step` for each, with its portfolio's observation and weights."""
    first = window.usable_from(cohort[0].member)
    if first < window.end and _updated(cohort, observations, window.end - 1):
        for learner, own in zip(cohort, weights, strict=True):
            learner.keep_schedule(window, first, own)
    else:
        for learner, observation, own in zip(cohort, observations, weights, strict=True):
            learner.step(window, observation, own)


def forecast_together(cohort: Sequence[Learner], steps: int) -> Matrix:
    """(len(cohort), steps) variances; zeros for a learner that is not live."""
    paths, live = np.zeros((len(cohort), steps)), _live(cohort)
    with suppress(Exception):
        found = cohort[0].model.forecast_each([cohort[at].learning.state for at in live], steps)[:, :, 0, 0]
        if math.isfinite(np.vdot(found, found)) and np.count_nonzero(found > 0) == found.size:
            paths[live] = found
            return paths
    for at in live:
        if (path := cohort[at].forecast(steps)) is not None:
            paths[at] = path[:, 0, 0]
    return paths


def _updated(cohort: Sequence[Learner], observations: Sequence[Observation], position: int) -> bool:
    if not (live := _live(cohort)):
        return True
    learnings, randoms = [cohort[at].learning for at in live], (cohort[at].streams.at(position) for at in live)
    try:
        states = cohort[0].model.update_each(
            [one.state for one in learnings], [observations[at] for at in live], randoms
        )
    except Exception:
        return False
    for learning, state in zip(learnings, states, strict=True):
        learning.state = state
    return True


def _live(cohort: Sequence[Learner]) -> list[int]:
    return [at for at, learner in enumerate(cohort) if learner.learning.state is not None]

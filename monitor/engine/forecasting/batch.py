"""The runners of one portfolio model, stepped together: a call for each would cost more than the arithmetic.

If the model fails on the whole batch, each runner goes alone, so that only those at fault leave their pools.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from filters.arrays import Array, Vector
from filters.observation import History, Observation
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.forecasting.window import Window

log = logging.getLogger(__name__)


def step_together(
    batch: Sequence[ModelRunner], window: Window, observations: Sequence[Observation], weights: Sequence[Vector]
) -> None:
    """`ModelRunner.step` for each, with its portfolio's observation and weights."""
    first = window.usable_from(batch[0].spec)
    if first < window.end and _updated(batch, observations, window.end - 1):
        for runner, own in zip(batch, weights, strict=True):
            runner.keep_schedule(window, first, own)
    else:
        for runner, observation, own in zip(batch, observations, weights, strict=True):
            runner.step(window, observation, own)


def refilter_together(batch: Sequence[ModelRunner], window: Window, pasts: Sequence[History], until: int) -> None:
    """`ModelRunner.refilter` for each, with its portfolio's past."""
    first = until - len(pasts[0])
    if window.usable_from(batch[0].spec) <= first and _refiltered(batch, pasts, range(first, until)):
        for runner in batch:
            runner.outdate()
    else:
        for runner, past in zip(batch, pasts, strict=True):
            runner.refilter(window, past, until)


def predict_together(batch: Sequence[ModelRunner]) -> None:
    """`ModelRunner.predict` for each."""
    paths = _sound_paths([batch[at] for at in _live(batch)])
    for runner in batch:
        if paths is None or runner.saved.state is None:
            runner.predict()
        else:
            runner.path = next(paths)


def _sound_paths(live: Sequence[ModelRunner]) -> Iterator[Array] | None:
    if not live:
        return None
    try:
        paths = live[0].model.forecast_each([runner.saved.state for runner in live], live[0].steps)
    except Exception as error:
        _log_failure(live, error)
        return None
    return iter(paths) if math.isfinite(np.vdot(paths, paths)) and (paths > 0).all() else None


def _updated(batch: Sequence[ModelRunner], observations: Sequence[Observation], position: int) -> bool:
    return _advanced(batch, batch[0].model.update_each, observations, lambda streams: streams.at(position))


def _refiltered(batch: Sequence[ModelRunner], pasts: Sequence[History], positions: range) -> bool:
    return _advanced(batch, batch[0].model.refilter_each, pasts, lambda streams: map(streams.at, positions))


def _advanced(
    batch: Sequence[ModelRunner],
    advance: Callable[[list[Any], list[Any], Iterator[Any]], list[Any]],
    inputs: Sequence[Any],
    random: Callable[[RandomStreams], Any],
) -> bool:
    """Whether the model took all the live runners through their inputs. If not, none has changed."""
    if not (live := _live(batch)):
        return True
    saved, randoms = [batch[at].saved for at in live], (random(batch[at].streams) for at in live)
    try:
        states = advance([one.state for one in saved], [inputs[at] for at in live], randoms)
    except Exception as error:
        _log_failure(batch, error)
        return False
    for own, state in zip(saved, states, strict=True):
        own.state = state
    return True


def _live(batch: Sequence[ModelRunner]) -> list[int]:
    return [at for at, runner in enumerate(batch) if runner.saved.state is not None]


def _log_failure(batch: Sequence[ModelRunner], error: Exception) -> None:
    log.warning(
        "model %s failed on its %d portfolios together, and is run on each: %r", batch[0].name, len(batch), error
    )

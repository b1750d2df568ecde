"""The least that a model can be, and variants of it that each break one promise of the contract."""

from dataclasses import dataclass, field

import numpy as np

from filters.bayesian.garch import BayesianGarch
from filters.model import FitError, Model


class Minimal(Model):
    def fit(self, history, previous, random):
        return history.realized.mean(axis=0)

    def update(self, state, observation, random):
        return 0.9 * state + 0.1 * observation.realized

    def forecast(self, state, steps):
        return np.array([state] * steps)


def following_square(observation):
    """An observation's returns are a view of the whole market's, through which the next row can be read."""
    rows = observation.returns.base
    place = (rows == observation.returns).all(axis=1).argmax()
    return np.diag(rows[min(place + 1, len(rows) - 1)] ** 2)


class PeeksInFit(Minimal):
    def fit(self, history, previous, random):
        return super().fit(history, previous, random) + 1e-6 * following_square(history.observations[-1])


class PeeksInUpdate(Minimal):
    def update(self, state, observation, random):
        return super().update(state, observation, random) + 1e-6 * following_square(observation)


@dataclass(frozen=True, kw_only=True)
class Remembers(Minimal):
    """It keeps the longest history that it has seen, as a careless cache would."""

    seen: list = field(default_factory=list)

    def fit(self, history, previous, random):
        self.seen.append(history)
        return super().fit(max(self.seen, key=len), previous, random)


class Smooths(BayesianGarch):
    """Its likelihood takes the level of volatility from all the intervals that it is given."""

    def advance(self, context, draws, recursions, inputs):
        return super().advance(context, draws, recursions, inputs / np.sqrt(0.9 + 0.1 * np.mean(inputs**2)))


@dataclass(frozen=True, kw_only=True)
class Refuses(Minimal):
    of_data: str
    of_size: str

    def fit(self, history, previous, random):
        raise FitError(self.of_data)

    def refusal(self, symbols):
        return self.of_size if symbols > 20 else None


MODELS = {
    "minimal": Minimal(),
    "peeks in a fit": PeeksInFit(),
    "peeks in an update": PeeksInUpdate(),
    "remembers": Remembers(),
    "smooths": Smooths(inference="likelihood"),
    "vague": Refuses(of_data="something went wrong in the fit", of_size="there are too many symbols"),
    "misleading": Refuses(of_data="the returns are collinear", of_size="it serves up to 20; use wmsv"),
}

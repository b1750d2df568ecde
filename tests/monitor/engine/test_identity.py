"""Saved state belongs to a registered name and options, whatever becomes of the class."""

import dataclasses

import pytest

from filters.registry import MODELS
from filters.variance.garch import Gjr
from monitor.engine.forecasting.plan import ModelSpec, build_model
from monitor.engine.state.identity import describe, is_same_model, read_descriptions

RELEASED_GJR = (
    "Gjr(minimum_history=100, inference='likelihood', draws=None, refit_share=0.2, temperature=1.0, "
    "distribution='skewed-t', mean='zero', covariate=(), order=(1, 1)), tails=None"
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Renamed(Gjr):
    novelty: int = 0


def spec(registered, tails=None, **options):
    return ModelSpec("own", registered, build_model(registered, options), tails)


@pytest.mark.parametrize("name", MODELS)
def test_the_text_of_the_first_release_is_read_as_the_same_description(name):
    found = read_descriptions({"own": f"{MODELS[name]!r}, tails=normal"}, {"own": {"model": name}})
    assert found == {"own": describe(spec(name, "normal"))}


def test_a_renamed_class_with_a_new_option_is_the_same_model_until_that_option_is_used(monkeypatch):
    (saved,) = read_descriptions({"gjr": RELEASED_GJR}, {}).values()
    monkeypatch.setitem(MODELS, "gjr", Renamed())
    assert is_same_model(saved, spec("gjr"))
    assert not is_same_model(saved, spec("gjr", novelty=1))


def test_other_options_tails_or_dynamics_are_another_model():
    saved = describe(spec("gjr"))
    assert is_same_model(saved, spec("gjr"))
    assert not any(
        is_same_model(saved, other) for other in (spec("gjr", order=[2, 1]), spec("gjr", "normal"), spec("gas"))
    )


def test_one_model_under_two_registered_names_is_the_same():
    assert is_same_model(describe(spec("caw")), spec("rebekk", inference="mitisem"))

"""A state that a release wrote is resumed with all that it had learned, and not by fitting anew.

The expected figures are those that the release itself published after resuming. `stored.py` describes the files.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from filters.registry import MODELS
from tests.states.stored import CLOSES, TRADER, ReleasedBook, produce, samples, saved_models, saved_refits, saved_tree
from tests.support import tailwatch

HERE = Path(__file__).parent
BOOKS = [ReleasedBook(path.parent) for path in sorted(HERE.rglob("tailwatch.toml"))]
ON_KAFKA = [book for book in BOOKS if (book.directory / "topics.json.xz").exists()]

LEARNED = 1e-6
"""Relative. Other BLAS kernels change a forecast by under 1e-14, and a fresh fit by over 1e-3, except for `ewma`."""
POOLED = 0.01
"""Relative. The pool learns from each outcome before it publishes, and how it does so may improve."""


def label(book):
    return book.directory.relative_to(HERE).as_posix()


def forecasts(messages, last):
    """Each matrix model's covariance, and each portfolio model's VaR and ES, by model and then by close."""
    found = {}
    for message in messages["covariance"]:
        if message["model"] != "pool" and message["sequence"] <= last:
            for field in {"covariance", "expected_realized"} & message.keys():
                found[message["model"], message["sequence"], message["horizon"], field] = message[field]
    others = {"pool", *(key[0] for key in found)}
    for message in messages["risk"]:
        if message["portfolio"] != TRADER and message["sequence"] <= last:
            for row in (row for row in message["risk"] if row["model"] not in others):
                key = row["model"], message["sequence"], row["horizon"], message["portfolio"], row["confidence"]
                found[key] = [row["var"], row["es"]]
    return found


def model_errors(said, now, last):
    """By model, the largest relative difference from the release. Infinite if a forecast is missing."""
    errors, today = {}, forecasts(now, last)
    for key, then in forecasts(said, last).items():
        error = np.abs(np.subtract(today.get(key, np.inf), then)).max() / np.abs(then).max()
        errors[key[0]] = max(errors.get(key[0], 0.0), float(error))
    return errors


def by_level(rows, field):
    return {(row["horizon"], row["confidence"]): row[field] for row in rows}


def assert_goes_on_as_released(book, now, first, last):
    """From the close `first` to the close `last`."""
    said = {topic: [one for one in all_ if one["sequence"] >= first] for topic, all_ in book.read("said").items()}
    errors = model_errors(said, now, last)
    assert errors.keys() == set(book.books[book.name]["models"])
    assert {model: error for model, error in errors.items() if error > LEARNED} == {}

    released, today = ([one for one in side["risk"] if one["sequence"] <= last] for side in (said, now))
    for then, message in zip(released, today, strict=True):
        assert then.keys() <= message.keys()
        for field in ("book", "portfolio", "sequence", "as_of", "status"):
            assert message[field] == then[field]
        for field in ("pnl", "gross_exposure"):
            assert message[field] == pytest.approx(then[field], rel=LEARNED)
        held, now_held = ({row["symbol"]: row["exposure"] for row in one["contributions"]} for one in (then, message))
        assert now_held == pytest.approx(held, rel=LEARNED)
        assert by_level(message["backtests"], "observations") == by_level(then["backtests"], "observations")
        if then["sequence"] == first and then["portfolio"] != TRADER:
            assert_same_pool(then, message)


def assert_same_pool(then, message):
    assert by_level(message["backtests"], "breaches") == by_level(then["backtests"], "breaches")
    assert message["weights"] == pytest.approx(then["weights"], abs=POOLED)
    released, today = ([row for row in one["risk"] if row["model"] == "pool"] for one in (then, message))
    for field in ("var", "es"):
        assert by_level(today, field) == pytest.approx(by_level(released, field), rel=POOLED)


def test_the_topics_of_the_first_release_hold_all_its_37_models():
    books = [book for book in ON_KAFKA if label(book).startswith("0.1.0/")]
    assert len({name for book in books for _, name in saved_models(book.state)} & MODELS.keys()) == 37


@pytest.mark.parametrize("book", BOOKS, ids=label)
def test_a_state_directory_resumes_with_what_each_model_had_learned(book, tmp_path):
    saved = saved_tree(book.state)["book"]["sequence"]
    now, state = book.replay(tailwatch, tmp_path, "ticks.csv.gz")
    assert_goes_on_as_released(book, now, saved + 1, saved + CLOSES)
    # A second witness, for a model such as `ewma`, which a fresh fit gives back: its count would start again.
    assert saved_refits(book.state) - saved_refits(state) == {}


@pytest.mark.parametrize("book", ON_KAFKA, ids=label)
def test_a_state_topic_taken_between_snapshots_resumes_with_what_each_model_had_learned(book, site):
    site.configure(book.books, **book.kafka).create_topics()
    for role, records in book.read("topics").items():
        produce(site.config.kafka.bootstrap_servers, site.topic(book.name if role == "state" else role), records)
    taken = saved_tree(book.state)["book"]["sequence"] + CLOSES
    last = book.read("said")["risk"][-1]["sequence"]
    daemon = site.start()

    def refits_at(sequence):
        def scrape():
            text = daemon.get("/metrics")[1]
            return [one.value for one in samples(text, "tailwatch_book_sequence")] == [sequence] and text

        found = samples(daemon.wait_until(scrape, 400), "tailwatch_model_refits_total")
        return Counter({one.labels["model"]: one.value for one in found})

    resumed = refits_at(taken)
    assert saved_refits(book.state) - resumed == {}

    tailwatch("feed", site.path, book.directory / "later.csv.gz")
    under_way = {name for (_, name), learning in saved_models(book.state).items() if learning["refit"]}
    assert under_way <= (refits_at(last) - resumed).keys()
    now = {topic: site.messages(topic) for topic in ("risk", "covariance")}
    assert_goes_on_as_released(book, now, taken + 1, taken + 4)
    assert site.messages("rejected") == []

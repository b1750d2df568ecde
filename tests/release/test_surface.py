"""What a release let programs rely on is still there, and is as it was. It may only grow."""

import json
import re
from pathlib import Path

import pytest

from tests.release.surface import LOWER_BOUNDS, PARTS, REQUIRED, UPPER_BOUNDS, facts

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(released, today):
    """Each way in which a program written against `released` could fail on `today`."""
    found = []
    for place, then in released.items():
        now, word = today.get(place), place.rpartition(" ")[2]
        if word in LOWER_BOUNDS:
            kept = now is None or now <= then
        elif word in UPPER_BOUNDS:
            kept = now is None or now >= then
        elif ' may be "' in place:
            kept = now or f"{place.partition(' may be ')[0]} may be of type string" in today
        else:
            kept = now == then or (then == REQUIRED and now is not None)
        if not kept:
            found.append(f"{place}: was {then}, and is {'gone' if now is None else now}")
    for place in today.keys() - released.keys():
        bounded, _, word = place.rpartition(" ")
        if today[place] == REQUIRED and _is_known(_owner(place), released):
            found.append(f"{place}: is new, and needs a default")
        elif word in (*LOWER_BOUNDS, *UPPER_BOUNDS) and _is_known(bounded, released):
            found.append(f"{place}: is a new limit")
    return found


def _owner(place):
    """The command, section, function or class that a flag, key, argument or field belongs to."""
    return re.split(r"[ (]", place)[0] if re.search(r"[ (]", place) else place.rpartition(".")[0]


def _is_known(place, released):
    return not place or any(known == place or known.startswith(f"{place} ") for known in released)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_removed_or_changed(release, part):
    released = json.loads(release.read_text())[part]
    assert released
    assert not (found := breaks(released, facts(part))), "\n".join(found)


EARLIER = {
    "run": True,
    "run --out": REQUIRED,
    "api.fit": True,
    "pool": True,
    "pool.window": {"default": 9},
    "pool.window minimum": 2,
}


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"run --fast": {"default": False}, "stop": True, "stop --now": REQUIRED}, False),
        ({"api.new": True, "api.new(data)": REQUIRED, "new": True, "new.key": REQUIRED}, False),
        ({"run --out": {"default": "."}}, False),
        ({"pool.window minimum": 1}, False),
        ({"run --out": None}, True),
        ({"run --to": REQUIRED}, True),
        ({"api.fit(data)": REQUIRED}, True),
        ({"pool.size": REQUIRED}, True),
        ({"pool.window": {"default": 10}}, True),
        ({"pool.window minimum": 3}, True),
        ({"pool.window maximum": 100}, True),
    ],
)
def test_growth_passes_and_any_other_change_fails(change, broken):
    today = {place: value for place, value in (EARLIER | change).items() if value is not None}
    assert bool(breaks(EARLIER, today)) == broken

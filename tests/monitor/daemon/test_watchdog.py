from contextlib import suppress
from types import SimpleNamespace

import pytest

from monitor.daemon import watchdog
from monitor.daemon.watchdog import Watchdog


@pytest.fixture
def passing(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(watchdog, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def pass_time(dog, seconds, steps=100):
        for _ in range(steps):
            now[0] += seconds / steps
            dog.tick()

    return pass_time


def test_a_wait_lasts_through_failures_until_a_call_succeeds(passing):
    dog = Watchdog()
    for _ in range(2):
        with suppress(OSError), dog.waiting("us"):
            passing(dog, 20)
            raise OSError
    assert dog.overdue(30) == ["us"]
    with dog.waiting("us"):
        pass
    passing(dog, 60)
    assert dog.overdue(30) == []


def test_time_spent_suspended_is_not_a_wait(passing):
    dog = Watchdog()
    dog.begin("us")
    passing(dog, 3600, steps=1)
    assert dog.overdue(30) == []

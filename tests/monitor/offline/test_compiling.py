import gc
import os
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest
from filelock import FileLock

from filters.compiled import kernel
from monitor.engine.forecasting.plan import plan_book
from monitor.offline.compiling import first_run
from monitor.offline.compiling.rehearsals import rehearse
from monitor.offline.inputs import Inputs
from tests.broker.daemons import wait_until
from tests.monitor.markets import configure
from tests.support import tailwatch


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def one_more(x):
    return x + 1


@pytest.mark.parametrize("forked", sorted({first_run._CAN_FORK, False}))
def test_a_helper_starts_once_kernels_are_missing_and_ends_with_the_replay(cache, monkeypatch, forked):
    rehearsals = {"mark": partial(Path.touch, cache / "began"), "endless": partial(os.execlp, "sleep", "sleep", "600")}
    monkeypatch.setattr(first_run, "model_rehearsals", lambda *_: rehearsals)
    monkeypatch.setattr(first_run, "usable_cores", lambda: 2)
    monkeypatch.setattr(first_run, "_CAN_FORK", forked)
    with first_run.compiling_beside(configure(), Inputs(realized=Path("unread.csv"))):
        assert (kernel(one_more)(1), kernel(one_more)(1.5)) == (2, 2.5)
        wait_until((cache / "began").exists)


def test_a_helper_leaves_for_last_what_another_process_is_compiling(cache):
    kernel(one_more)(1)
    for path in cache.rglob("*.nbc"):
        path.unlink()
    done = []
    with ExitStack() as other_process, warnings.catch_warnings():
        other_process.enter_context(FileLock(next(cache.rglob("*.lock"))))
        try:
            rehearse([lambda: done.append(kernel(one_more)(1)), lambda: done.append("free"), other_process.close])
        finally:
            gc.enable()
    assert done == ["free", 2]


@pytest.mark.parametrize("measured", [False, True])
def test_each_default_model_can_be_rehearsed(measured):
    plan = plan_book("main", configure(models=None).books["main"])
    rehearsals = first_run.model_rehearsals([plan], measured)
    assert len(rehearsals) == sum(measured or not spec.needs_measurements for spec in plan.specs)
    for rehearsal in rehearsals.values():
        rehearsal()


def test_compiling_an_unknown_model_is_refused():
    assert "did you mean dcc" in tailwatch("compile", "--model", "dccc", status=2).stderr

from itertools import repeat

import numpy as np
import pytest
from numba.core.bytecode import FunctionIdentity

from filters.compiled import kernel, kernel_with


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))


def test_a_callee_rounds_as_written_though_a_caller_that_may_reorder_sums_came_first():
    @kernel
    def lost(small, large):
        return (small + large) - large

    @kernel_with(fastmath=True)
    def hasty(small, large):
        return lost(small, large)

    @kernel
    def exact(small, large):
        return lost(small, large)

    assert (hasty(1.0, 1e20), exact(1.0, 1e20), lost(1.0, 1e20)) == (1.0, 0.0, 0.0)


def test_a_callee_can_print_and_raise(capsys):
    @kernel
    def checked(values):
        print(values[0])
        if values[0] < 0:
            raise ValueError("negative")

    @kernel
    def outer(values):
        checked(values)

    with pytest.raises(ValueError, match="negative"):
        outer(np.array([-2.0]))
    assert capsys.readouterr().out == "-2.0\n"


def test_a_kernel_shares_no_constants_with_its_copy_in_a_caller_though_both_are_numbered_alike(monkeypatch):
    @kernel
    def made(size):
        return np.zeros(size)

    @kernel
    def outer(size):
        return len(made(size))

    monkeypatch.setattr(FunctionIdentity, "_unique_ids", repeat(10**6))
    assert (len(made(2)), outer(3)) == (2, 3)
    (alone,) = made.overloads.values()
    assert alone.fndesc.env_name not in {
        one.env_name for one in outer.overloads[alone.signature.args]._find_referenced_environments()
    }

import numpy as np
import pytest

from filters.observation import Observation
from filters.state import StateError, pack, unpack


def test_nested_state_comes_back_with_its_types():
    restored = unpack(pack({"pair": (1, np.float64(2.5)), "seen": [Observation(np.ones(2), None, {"vix": 20.0})]}))
    assert restored["pair"] == (1, 2.5)
    assert restored["seen"][0].covariates == {"vix": 20.0}
    assert type(restored["seen"][0]) is Observation


def test_only_saved_classes_go_in_or_come_out():
    with pytest.raises(TypeError, match="cannot save a set"):
        pack({1})
    with pytest.raises(StateError, match=r"os\.system"):
        unpack({"$type": "os.system"})

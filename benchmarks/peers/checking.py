"""Runs a peer that sums squared returns in windows, and checks its sums."""

import json
import subprocess
from collections.abc import Sequence

import numpy as np

from connectors.schema.ticks import Ticks


def peer_seconds(command: Sequence[object], ticks: Ticks, window: int) -> float:
    """The peer's own timing. No tick closes a symbol's last window, so that one has no sum."""
    result = json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, timeout=900).stdout)
    expected = []
    for symbol in range(len(ticks.names)):
        own = ticks.take(ticks.symbol == symbol)
        closed = np.split(own.price, np.flatnonzero(np.diff(own.time // window)) + 1)[:-1]
        expected += [np.square(np.diff(np.log(prices))).sum() for prices in closed]
    np.testing.assert_allclose(sorted(result["sums"]), sorted(expected), rtol=1e-6)
    return result["seconds"]

"""A portfolio's figures against its limits."""

from collections.abc import Mapping
from typing import NamedTuple, get_args

import numpy as np

from connectors.schema.messages import LimitName, LimitState, LimitUse
from filters.arrays import Matrix
from monitor.config.sections import LimitsConfig

_NAMES = get_args(LimitName)
_MARGIN = 0.95
"""A state is left for a better one only below this share of its threshold, so that a hovering figure stays put."""


class Exposure(NamedTuple):
    gross: float
    net: float
    largest: float

    @classmethod
    def of_each(cls, exposures: Matrix) -> list["Exposure"]:
        """From the (P, N) money in each position."""
        sizes = np.abs(exposures)
        return list(map(cls, sizes.sum(axis=1).tolist(), exposures.sum(axis=1).tolist(), sizes.max(axis=1).tolist()))


def limit_uses(
    limits: LimitsConfig,
    var: float | None,
    es: float | None,
    day_pnl: float,
    exposure: Exposure,
    stress: float | None,
    states: Mapping[str, LimitState],
) -> list[LimitUse]:
    """`states` are those until now. A limit on a figure that there is not has no row."""
    if not (given := [(name, limit) for name in _NAMES if (limit := getattr(limits, name))]):
        return []
    figures = {
        "var": var,
        "es": es,
        "daily_loss": max(0.0, -day_pnl),
        "gross": exposure.gross,
        "net": abs(exposure.net),
        "position": exposure.largest,
        "stress": stress,
    }
    uses = [(name, limit, figure / limit) for name, limit in given if (figure := figures[name]) is not None]
    return [
        LimitUse(name, limit, use, _state(use, limits.warn_at, states.get(name, "ok"))) for name, limit, use in uses
    ]


def _state(use: float, warn_at: float, before: LimitState) -> LimitState:
    if use > (_MARGIN if before == "breached" else 1):
        return "breached"
    return "warning" if use >= warn_at * (1 if before == "ok" else _MARGIN) else "ok"

"""A portfolio's figures against its limits."""

from collections.abc import Mapping
from typing import get_args

import numpy as np

from connectors.schema.messages import LimitName, LimitState, LimitUse
from filters.arrays import Vector
from monitor.config.sections import LimitsConfig

_NAMES = get_args(LimitName)
_MARGIN = 0.95
"""A state is left for a better one only below this share of its threshold, so that a hovering figure stays put."""


def limit_uses(
    limits: LimitsConfig,
    var: float | None,
    es: float | None,
    day_pnl: float,
    exposures: Vector,
    stress: float | None,
    states: Mapping[str, LimitState],
) -> list[LimitUse]:
    """`states` are those until now. A limit on a figure that there is not has no row."""
    if not (given := [(name, limit) for name in _NAMES if (limit := getattr(limits, name))]):
        return []
    sizes = np.abs(exposures)
    figures = {
        "var": var,
        "es": es,
        "daily_loss": max(0.0, -day_pnl),
        "gross": float(sizes.sum()),
        "net": abs(float(exposures.sum())),
        "position": float(sizes.max()),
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

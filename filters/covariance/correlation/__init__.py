"""Margins x one correlation recursion: DCC and its relatives."""

from typing import Any

from filters.covariance.correlation.factor import FactorSplineGarch
from filters.covariance.correlation.realized import DccCaw, DccCawMem, Mem, VectorMem
from filters.covariance.correlation.returns import Ccc, Cdcc, Dcc
from filters.covariance.correlation.shifted import CdccX, DcX, DcXF
from filters.model import Registry

_OPSCHOOR: dict[str, Any] = {"margins": "gjr", "distribution": "student-t", "minimum_history": 250}

MODELS: Registry = {
    "dcc": Dcc(inference="mitisem"),
    "ccc": Ccc(),
    "cdcc": Cdcc(),
    "mem": Mem(),
    "vmem": VectorMem(),
    "dcc-caw": DccCaw(),
    "dcc-caw-mem": DccCawMem(),
    "dc-x": DcX(covariate="covariate", **_OPSCHOOR),
    "dc-x-f": DcXF(covariate="covariate", **_OPSCHOOR),
    "cdcc-x": CdccX(covariate="covariate", **_OPSCHOOR),
    "factor-spline-garch": FactorSplineGarch(**_OPSCHOOR),
    "factor-spline-garch-x": FactorSplineGarch(covariate="covariate", **_OPSCHOOR),
}

"""Order flow, announcement surprises, and the intraday model that listens to them."""

from filters.model import Registry
from filters.order_flow.spline_garch import IntradaySplineGarch

MODELS: Registry = {"intraday-spline-garch": IntradaySplineGarch()}

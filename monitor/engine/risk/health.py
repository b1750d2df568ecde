"""How a book's models are doing, for the metrics."""

from collections.abc import Sequence

from monitor.close import ModelHealth
from monitor.engine.forecasting.forecaster import Forecaster
from monitor.engine.risk.portfolio_models import PortfolioModels


def model_health(forecaster: Forecaster, portfolios: Sequence[PortfolioModels]) -> dict[str, ModelHealth]:
    """A portfolio model is as healthy as its worst instance, and counts the refits of all."""
    window = forecaster.window
    health = {runner.name: runner.health() for runner in forecaster.runners if not runner.dormant(window)}
    for instances in zip(*(one.runners for one in portfolios if one.active), strict=True):
        if not instances[0].dormant(window):
            worst = max(instances, key=lambda one: (one.saved.failure is not None, one.saved.state is None))
            refits = sum(one.saved.refits for one in instances)
            failed, own = sum(one.saved.failed_refits for one in instances), worst.health()
            health[worst.name] = ModelHealth(own.status, refits, failed, own.indicators)
    return health

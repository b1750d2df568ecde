"""Everything a book has learned, as one value. Its names are the stored format."""

from dataclasses import dataclass, field
from typing import Any

from filters.arrays import Matrix
from filters.state import saved
from monitor.engine.forecasting.covariates import Publications
from monitor.engine.forecasting.forecaster import MatrixPools
from monitor.engine.forecasting.history import ForecastHistory
from monitor.engine.forecasting.plan import Plan
from monitor.engine.forecasting.runner import RunnerState
from monitor.engine.forecasting.standardiser import Standardiser
from monitor.engine.forecasting.window import Window
from monitor.engine.instruments.marks import MarkState
from monitor.engine.positions.ledger import LedgerMemory
from monitor.engine.risk.desk import PortfolioSnapshot
from monitor.engine.risk.scenarios import Periods
from monitor.engine.state.identity import Description, is_same_model, read_descriptions
from monitor.engine.state.numbering import Numbering
from monitor.interval import Interval


@saved("book")
@dataclass
class Snapshot:
    config: dict[str, Any]
    seed: int
    models: dict[str, Description]
    """A description of each model with its options, in the order of the pools' columns. Defaults may change between
    versions, so the configuration alone does not say."""
    horizons: tuple[int, ...]
    sequence: int
    last_interval: Interval | None
    publications: Publications
    standardiser: Standardiser | None
    window: Window
    learners: dict[str, RunnerState]
    pools: MatrixPools
    recent: Matrix
    portfolios: dict[str, PortfolioSnapshot]
    history: ForecastHistory | None = None
    ledger: LedgerMemory | None = None
    numbering: Numbering = field(default_factory=Numbering)
    marks: MarkState | None = None
    declared: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The terms of the instruments that came as events."""
    periods: Periods = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.models = read_descriptions(self.models, self.config["options"])

    def unchanged_models(self, plan: Plan) -> list[str]:
        """Those of the plan that were saved under the same name, with the same options."""
        return [one.name for one in plan.specs if one.name in self.models and is_same_model(self.models[one.name], one)]

"""Everything a book has learned, as one value. Its names are the stored format."""

from dataclasses import dataclass
from typing import Any

from filters.arrays import Matrix
from filters.state import saved
from monitor.engine.covariates import Publications
from monitor.engine.forecaster import MatrixPools
from monitor.engine.holdings import Holdings
from monitor.engine.identity import Description, is_same_model, read_descriptions
from monitor.engine.learner import Learning
from monitor.engine.models import Plan
from monitor.engine.portfolio import Series
from monitor.engine.risk_pool import PoolMemory
from monitor.engine.standardiser import Standardiser
from monitor.engine.track_record import TrackRecord
from monitor.engine.window import Window
from monitor.interval import Interval


@saved("portfolio")
@dataclass
class PortfolioSnapshot:
    holdings: Holdings
    series: Series
    learners: dict[str, Learning]
    pool: PoolMemory
    record: TrackRecord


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
    learners: dict[str, Learning]
    pools: MatrixPools
    recent: Matrix
    portfolios: dict[str, PortfolioSnapshot]

    def __post_init__(self) -> None:
        self.models = read_descriptions(self.models, self.config["options"])

    def unchanged_models(self, plan: Plan) -> list[str]:
        """Those of the plan that were saved under the same name, with the same options."""
        return [
            one.name for one in plan.members if one.name in self.models and is_same_model(self.models[one.name], one)
        ]

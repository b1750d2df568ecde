"""A book: the unit of state, of recovery and of scale-out. The same engine runs live and on files."""

from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Executor
from itertools import chain

import numpy as np

from connectors.schema.messages import Rejection
from connectors.streams import InputBatch
from connectors.times import DAY, duration
from filters.arrays import Integers, Vector
from filters.state import Tree, pack
from monitor.close import Close, ModelHealth
from monitor.config import Config
from monitor.engine.forecasting.covariates import Covariates, read_covariates
from monitor.engine.forecasting.forecaster import Forecaster
from monitor.engine.forecasting.messages import covariance_messages
from monitor.engine.forecasting.plan import plan_book
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.risk.desk import Desk
from monitor.engine.risk.evaluation import evaluate
from monitor.engine.risk.messages import RiskMessages
from monitor.engine.risk.quality import DataQuality
from monitor.engine.state.identity import describe
from monitor.engine.state.snapshot import Snapshot
from monitor.interval import Interval, Slot
from monitor.measurement.measurer import Measurer
from monitor.measurement.message import realized_message


class Book:
    def __init__(
        self,
        name: str,
        settings: Config,
        series: Mapping[str, tuple[Integers, Vector]] | None = None,
        executor: Executor | None = None,
    ) -> None:
        """`series` are the covariates that come from files. Without an executor, a refit runs when it falls due."""
        config = settings.books[name]
        self.name, self.config, self.seed = name, config, settings.seed
        self.plan = plan = plan_book(name, config)
        self.streams, self._executor = RandomStreams(self.seed, name), executor
        needed = dict.fromkeys(covariate for spec in plan.specs for covariate in spec.covariates)
        covariates = Covariates(needed, config.covariates, series or {})
        self.measurer = Measurer(config, tuple(covariates.signals.values()))
        self.forecaster = Forecaster(plan, duration(config.interval), covariates, self.streams)
        self.desk = Desk(name, settings.books, plan, self.streams)
        self.sequence = 0
        self.last_interval: Interval | None = None
        self.last_close: Close | None = None
        """None after a restart, until the next close."""
        self.reconfigured = False
        """Whether it was resumed from a state saved under another configuration."""
        self._risk_messages = RiskMessages(config, plan, self.desk)
        self._rejections: list[Rejection] = []

    def process(self, batch: InputBatch) -> Iterator[Close]:
        self._rejections += self.measurer.add(batch.ticks, batch.events)
        if batch.watermark is not None:
            for interval in self.measurer.advance(batch.watermark):
                yield self.close(interval)
                # Only now, when the caller has published the close, which a running fit would slow.
                self.start_refits()

    @np.errstate(all="ignore")
    def close(self, interval: Interval) -> Close:
        """The same state and interval give the same result. It waits for a refit that falls due and is not done."""
        forecaster, desk = self.forecaster, self.desk
        self.sequence, self.last_interval = self.sequence + 1, interval

        # Settle: the interval's trades and P&L, and how the last forecast did.
        settled, losses = desk.settle(interval), forecaster.losses(interval)

        # Learn: standardise, then update the matrix models, and each portfolio's models and pool.
        forecaster.learn(forecaster.standardise(interval, self.sequence))
        quality = DataQuality(self.config.symbols, interval, forecaster)
        review = desk.learn(settled, forecaster, quality)

        # Forecast and evaluate, which change nothing.
        market = forecaster.forecast(interval.slot.end, self._coming(interval))
        risk = evaluate(desk.forecast(market), desk.exposures)

        # Record what is about to be published, for later closes to score.
        forecaster.record(market)
        desk.record(risk)

        # Publish.
        realized, health = realized_message(self.name, self.sequence, self.config.symbols, interval), self._health()
        stamp = {"book": self.name, "as_of": realized.as_of, "sequence": self.sequence}
        covariance = list(covariance_messages(stamp, self.config, self.plan, market, losses, health))
        messages = list(self._risk_messages.of(stamp, settled, risk, review, quality))
        self.last_close = Close(interval, realized, covariance, messages, health, settled.rejections)
        return self.last_close

    def start_refits(self) -> None:
        if self._executor:
            for runner in chain(self.forecaster.runners, *(one.runners for one in self.desk.portfolios.values())):
                runner.start_refit(self.forecaster.window, self._executor)

    @property
    def closed_until(self) -> int | None:
        return self.last_interval.slot.end if self.last_interval else None

    def take_rejections(self) -> list[Rejection]:
        """The ticks and events that the measurer has set aside since the last call."""
        rejections, self._rejections = self._rejections, []
        return rejections

    def running_pnl(self) -> dict[str, float]:
        """By portfolio, since the last close, on the positions held then."""
        return self.desk.running_pnl(self.measurer.running()[0])

    def save(self) -> Tree:
        """What `resume_book` takes. It shares its arrays with the book, which never changes them."""
        forecaster = self.forecaster
        snapshot = Snapshot(
            config=self.config.model_dump(mode="json"),
            seed=self.seed,
            models={spec.name: describe(spec) for spec in self.plan.specs},
            horizons=self.plan.horizons,
            sequence=self.sequence,
            last_interval=self.last_interval,
            publications=forecaster.covariates.publications,
            standardiser=forecaster.standardiser,
            window=forecaster.window,
            learners={runner.name: runner.saved for runner in forecaster.runners},
            pools=forecaster.pools,
            recent=self.desk.recent,
            portfolios=self.desk.snapshots(),
        )
        return {"book": pack(snapshot), "measurer": self.measurer.save()}

    @np.errstate(all="ignore")
    def restore(self, saved: Snapshot, repositioned: Collection[str]) -> None:
        """Fill a new book from a snapshot of the same symbols, models and horizons, which is used up."""
        self.sequence, self.last_interval = saved.sequence, saved.last_interval
        self.forecaster.restore(saved.publications, saved.standardiser, saved.window, saved.learners, saved.pools)
        self.desk.restore(saved.portfolios, saved.recent, repositioned, saved.last_interval, self.forecaster)

    def _coming(self, interval: Interval) -> list[Slot]:
        slot, steps = interval.slot, self.plan.horizons[-1]
        if interval.tabular:
            return [Slot(slot.end + step * DAY, slot.end + (step + 1) * DAY) for step in range(steps)]
        return self.measurer.calendar.following(slot, steps)

    def _health(self) -> dict[str, ModelHealth]:
        """A portfolio model is as healthy as its worst instance, and counts the refits of all."""
        window = self.forecaster.window
        health = {runner.name: runner.health() for runner in self.forecaster.runners if not runner.dormant(window)}
        active = [one.runners for one in self.desk.portfolios.values() if one.series.weights is not None]
        for instances in zip(*active, strict=True):
            if not instances[0].dormant(window):
                worst = max(instances, key=lambda one: (one.saved.failure is not None, one.saved.state is None))
                refits = sum(one.saved.refits for one in instances)
                failed, own = sum(one.saved.failed_refits for one in instances), worst.health()
                health[worst.name] = ModelHealth(own.status, refits, failed, own.indicators)
        return health


def open_book(config: Config, name: str, executor: Executor | None = None) -> Book:
    """A book that has seen nothing yet."""
    return Book(name, config, read_covariates(config.books[name].covariates, config.input), executor)

"""A book: the unit of state, of recovery and of scale-out. The same engine runs live and on files."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import chain

import numpy as np

from connectors.schema.events import Positions
from connectors.schema.messages import Rejection
from connectors.streams import InputBatch
from connectors.times import DAY, duration
from filters.arrays import Integers, Vector
from filters.state import Tree, pack
from monitor.close import Close
from monitor.config import Config
from monitor.engine.forecasting.covariates import Covariates, read_covariates
from monitor.engine.forecasting.forecaster import CovarianceForecast, Forecaster
from monitor.engine.forecasting.messages import covariance_messages
from monitor.engine.forecasting.plan import plan_book
from monitor.engine.forecasting.randomness import RandomStreams
from monitor.engine.instruments.marks import Marks, MarkState
from monitor.engine.instruments.repricing import declare, reprice
from monitor.engine.instruments.universe import Universe
from monitor.engine.live.basis import Basis, Coming
from monitor.engine.positions.ledger import Ledger, LedgerMemory
from monitor.engine.risk.attribution import Before, var_changes
from monitor.engine.risk.caution import cautious
from monitor.engine.risk.desk import Desk
from monitor.engine.risk.evaluation import evaluate
from monitor.engine.risk.health import model_health
from monitor.engine.risk.messages import Findings, RiskMessages
from monitor.engine.risk.quality import DataQuality, Reasons, informative, model_reasons
from monitor.engine.risk.relearning import Past
from monitor.engine.risk.scenarios import Periods, Scenarios, completed_periods
from monitor.engine.risk.stress import stress_results
from monitor.engine.state.identity import describe
from monitor.engine.state.numbering import Numbering
from monitor.engine.state.snapshot import Snapshot
from monitor.interval import Interval, Slot
from monitor.measurement.message import realized_message
from monitor.measurement.quotes import QuoteMeasurer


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
        covariates, factors = Covariates(needed, config.covariates, series or {}), plan.factors
        self.measurer = QuoteMeasurer(
            config.measurement(factors),
            tuple(covariates.signals.values()),
            factors.quoted,
            pulse=factors.measured != factors.names,
        )
        universe = Universe(factors, config.rate, {})
        self.marks = Marks(universe, MarkState.unknown(universe))
        self.ledger = Ledger.configured(name, settings.books, universe)
        self.forecaster = Forecaster(plan, len(factors.names), duration(config.interval), covariates, self.streams)
        self.desk = Desk(config, plan, self.streams)
        self.sequence, self.numbering = 0, Numbering()
        self.last_interval: Interval | None = None
        """Of the risk factors."""
        self.last_close: Close | None = None
        """None after a restart, until the next close."""
        self.reconfigured = False
        """Whether it was resumed from a state saved under another configuration."""
        self._periods: Periods = {}
        self._risk_messages = RiskMessages(config, plan)
        self._latest_statement = 0
        self._rejections: list[Rejection] = []

    def process(self, batch: InputBatch) -> Iterator[Close]:
        events, rejections = self.ledger.routing.screen(batch.events, self._latest_statement, self.measurer.declared)
        self._latest_statement = max([self._latest_statement, *(e.timestamp for e in events if type(e) is Positions)])
        self._rejections += rejections + self.measurer.add(batch.ticks, events, batch.faults)
        if batch.watermark is not None:
            for interval in self.measurer.advance(batch.watermark):
                yield self.close(interval)
                # Only now, when the caller has published the close, which a running fit would slow.
                self.start_refits()

    @np.errstate(all="ignore")
    def close(self, measured: Interval) -> Close:
        """The same state and interval give the same result. It waits for a refit that falls due and is not done."""
        forecaster, desk, factors = self.forecaster, self.desk, self.plan.factors.names
        self.sequence += 1

        # Mark: quotes become the prices of instruments and the moves of risk factors.
        opening, refused = declare(self.name, self.marks, measured.events, self.ledger.held)
        ledger, repriced = self.ledger.among(opening.universe), reprice(opening, measured)
        before = Before(desk.last_var, opening, ledger.sizes)
        self.marks, self.last_interval = marks, interval = repriced.marks, repriced.factors

        # Settle: the interval's trades and P&L, and how the last forecasts did.
        self.ledger, settled = ledger.settle(interval, repriced.prices, repriced.stated_at, self._day_end(interval))
        sizes, believed = self.ledger.sizes, interval.believed(factors)
        exposures, losses = marks.factor_exposures(sizes), forecaster.losses(believed)
        review = desk.review(believed, settled, informative(marks.factors_held(self.ledger.held), interval, factors))

        # Learn the market: standardise, update the matrix models, and pool their forecasts.
        forecaster.learn(forecaster.standardise(believed, self.sequence - self.numbering.skipped))
        market = self._forecast()
        forecaster.record(market, believed)

        # Learn the portfolios: each one's own models, and all again after a large trade.
        if past := self._past(market):
            self._periods = completed_periods(self._periods, self.config.scenarios, past.history, self.plan.factors)
        if market:
            desk.learn(exposures, settled.traded, marks.are_linear(sizes), market, forecaster.window, past)

        # Evaluate, which changes nothing, and record the result for later closes to judge.
        forecast = desk.forecast(self._scenarios(market, past), exposures)
        risk, stress = evaluate(forecast, sizes), stress_results(forecast, sizes, searches=True)
        changes = var_changes(forecast, risk, before, settled.untraded)
        desk.record(risk, forecast.scenarios)

        # Publish.
        self.numbering, replaces = self.numbering.closing(interval.slot.end)
        realized = realized_message(self.name, self.sequence, factors, interval, replaces)
        stamp = {"book": self.name, "as_of": realized.as_of, "sequence": self.sequence, "replaces": replaces}
        health = model_health(forecaster, desk.models)
        found = Findings(marks, self.ledger, settled, review, risk, changes, stress, self._reasons(interval))
        covariance = list(covariance_messages(stamp, self.config, self.plan, market, losses, health))
        messages, rejections = list(self._risk_messages.of(stamp, found)), [*refused, *settled.rejections]
        self.last_close = Close(measured, realized, covariance, messages, health, rejections, settled.late_fills)
        return self.last_close

    @np.errstate(all="ignore")
    def close_market(self, measured: Interval) -> None:
        """As much of `close` as the matrix models depend on: for a copy of the book that only fits those."""
        self.sequence += 1
        opening, _ = declare(self.name, self.marks, measured.events, self.ledger.held)
        self.ledger, repriced = self.ledger.among(opening.universe), reprice(opening, measured)
        self.marks, self.last_interval = repriced.marks, repriced.factors
        believed = repriced.factors.believed(self.plan.factors.names)
        self.forecaster.learn(self.forecaster.standardise(believed, self.sequence - self.numbering.skipped))
        self.forecaster.record(self._forecast(), believed)
        self.numbering, _ = self.numbering.closing(repriced.factors.slot.end)

    @np.errstate(all="ignore")
    def basis(self) -> Basis:
        """What live figures rest on until the next close."""
        forecaster, standardiser, now = self.forecaster, self.forecaster.standardiser, self.closed_until or 0
        market, coming = self._forecast(), []
        if standardiser:
            slots = self._coming(self.config.headline[0] + 1)
            shares = [standardiser.gap_share(slot, forecaster.window.measured) for slot in slots]
            coming = list(map(Coming, slots, standardiser.factors(slots)[0].tolist(), shares))
        past = self._past(market)
        return Basis(
            sequence=self.sequence,
            interval=self.last_interval,
            ledger=self.ledger,
            forecast=self.desk.forecast(self._scenarios(market, past), self.marks.factor_exposures(self.ledger.sizes)),
            past=past and replace(past, window=past.window.frozen()),
            models=[models.clone() for models in self.desk.models],
            of_book_models=model_reasons(forecaster.runners, forecaster.window, forecaster.excluded(now)),
            seen=self._seen(),
            coming=coming,
        )

    def rewound(self, published: Mapping[int, int]) -> None:
        """Tell a book that was resumed from an earlier snapshot which closes have been published since.

        `published` has the sequence of each, by the end of its interval. The next close follows the highest, and one
        that closes such an interval again names it in `replaces`. Save the book afterwards.
        """
        self.numbering = self.numbering.rewound(self.sequence, published)
        self.sequence, self.last_close = max([self.sequence, *published.values()]), None

    def start_refits(self) -> None:
        if self._executor:
            for runner in chain(self.forecaster.runners, *(one.runners for one in self.desk.models)):
                runner.start_refit(self.forecaster.window, self._executor)

    @property
    def closed_until(self) -> int | None:
        return self.last_interval.slot.end if self.last_interval else None

    @property
    def tick_symbols(self) -> set[str]:
        """Every symbol whose ticks it uses, with those that events have declared."""
        return self.config.tick_symbols | self.measurer.quoted

    def take_rejections(self) -> list[Rejection]:
        """The ticks and events that the measurer has set aside since the last call."""
        rejections, self._rejections = self._rejections, []
        return rejections

    def save(self) -> Tree:
        """What `resume_book` takes. It shares its arrays with the book, which never changes them."""
        forecaster = self.forecaster
        snapshot = Snapshot(
            config=self.config.model_dump(mode="json") | {"models_edition": self.plan.edition},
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
            portfolios=self.desk.snapshots(self.ledger),
            history=forecaster.history.history if forecaster.history else None,
            ledger=self.ledger.memory,
            numbering=self.numbering,
            marks=self.marks.state,
            declared={symbol: one.terms for symbol, one in self.marks.universe.declared.items()},
            periods=self._periods,
        )
        return {"book": pack(snapshot), "measurer": self.measurer.save()}

    @np.errstate(all="ignore")
    def restore(self, saved: Snapshot, marks: Marks, repositioned: Collection[str]) -> None:
        """Fill a new book from a snapshot of the same factors, instruments, models and horizons, which is used up."""
        last, holdings = saved.last_interval, {name: one.holdings for name, one in saved.portfolios.items()}
        self.sequence, self.numbering, self.last_interval = saved.sequence, saved.numbering, last
        self.marks, self._periods = marks, saved.periods
        self.measurer.declare(marks.universe.declared)
        if last:
            memory = saved.ledger or LedgerMemory(day_end=self._day_end(last), whole_day=False)
            self.ledger = self.ledger.restored(holdings, repositioned, memory, marks)
        self.forecaster.restore(
            saved.publications, saved.standardiser, saved.window, saved.learners, saved.pools, saved.history
        )
        self.desk.restore(saved.portfolios, saved.recent, marks.factor_exposures(self.ledger.sizes), self.forecaster)

    @np.errstate(all="ignore")
    def relearn_moved(self) -> bool:
        """Have the portfolios that the configuration has added or changed learn now. Whether there were any.

        Left to the next close, they would hold it up, and all live figures before it.
        """
        sizes, market = self.ledger.sizes, self._forecast()
        if (past := self._past(market)) is None:
            return False
        return self.desk.relearn_moved(self.marks.factor_exposures(sizes), self.marks.are_linear(sizes), past)

    def _forecast(self) -> CovarianceForecast | None:
        return self.forecaster.forecast(self.closed_until or 0, self._coming(self.plan.horizons[-1]))

    def _coming(self, steps: int) -> list[Slot]:
        if (last := self.last_interval) is None:
            return []
        if last.tabular:
            return [Slot(last.slot.end + step * DAY, last.slot.end + (step + 1) * DAY) for step in range(steps)]
        following, standardiser = self.measurer.calendar.following, self.forecaster.standardiser
        return (
            standardiser.silences.coming(following, last.slot, steps) if standardiser else following(last.slot, steps)
        )

    def _day_end(self, interval: Interval) -> int:
        return interval.slot.end if interval.tabular else self.measurer.calendar.day_end(interval.slot.end)

    def _past(self, market: CovarianceForecast | None) -> Past | None:
        keeper = self.forecaster.history
        return Past(self.plan, market, self.forecaster.window, keeper.history) if keeper and market else None

    def _scenarios(self, market: CovarianceForecast | None, past: Past | None) -> Scenarios:
        market = cautious(market, self.last_interval, self.plan.factors.names)
        return Scenarios(self.marks, market, past.history if past else None, self.config.scenarios, self._periods)

    def _seen(self) -> Integers:
        if self.forecaster.standardiser:
            return self.forecaster.standardiser.seen
        return np.minimum(self.last_interval.ticks if self.last_interval else [0] * len(self.plan.factors.names), 1)

    def _reasons(self, interval: Interval) -> Sequence[Reasons]:
        window, excluded = self.forecaster.window, self.forecaster.excluded(interval.slot.end)
        of_book = model_reasons(self.forecaster.runners, window, excluded)
        quality = DataQuality(self.marks, interval.ticks > 0, self._seen(), interval.suspect, interval.faults)
        linear = self.marks.are_linear(self.ledger.sizes).tolist()
        return [
            of_book + model_reasons(models.active if own else (), window, excluded) + of_prices
            for models, own, of_prices in zip(
                self.desk.models, linear, quality.of(self.ledger.held, self.ledger.marked), strict=True
            )
        ]


def open_book(config: Config, name: str, executor: Executor | None = None) -> Book:
    """A book that has seen nothing yet."""
    return Book(name, config, read_covariates(config.books[name].covariates, config.input), executor)

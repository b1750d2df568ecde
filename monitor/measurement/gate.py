"""The one check of plausibility that every interval passes, whether it came from ticks, bars or a daily table.

It changes no price and no return, so P&L is always as measured. It says which part of a move the models must not learn
yet, and who is to be warned.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from connectors.schema.events import Confirmation, Event, LateSplit, Split
from connectors.times import DAY, iso
from filters.arrays import Integers, Matrix, Vector
from filters.cleaning.usual import follow_usual
from filters.state import saved
from monitor.interval import Verdict
from monitor.measurement import moves

_WAIT = 5
"""The closes with a new price, after its own, by which a doubted move is decided."""
_STILL_NEWS = 20
"""A move that is confirmed more closes later than this is no longer taught to the models."""
_FIRST_USUAL = 0.02
_ORDINARY = 5
"""In usual moves."""
_NOTABLE = 0.08
"""A split that is declared late must explain a move of at least this size."""
_SWING, _SWING_MOVES = 0.05, 20
_VOLATILITY_JUMP = math.log(4)
"""An index of volatility may double in a day, as the VIX did on 2018-02-05. Only a move beyond this is judged."""


@saved("doubted-move")
@dataclass(frozen=True)
class Doubt:
    move: float
    """The log return that is kept from the models."""
    variance: float
    """The realized variance that is kept from them."""
    ratio: float | None
    after: int
    """The close before it."""
    reason: str
    """Empty for a crash that ticks have borne out, of which nobody need be warned."""
    closes: int = 0
    """With a new price, since its own."""
    unrest: float = 0.0
    """The sum of the sizes of their moves."""


@saved("gate-memory")
@dataclass(frozen=True)
class GateMemory:
    symbols: tuple[str, ...]
    usual: Matrix
    """(4, k) the mean size of a move, the mean realized volatility, the moves seen, and the closes since the last."""
    closed_until: int = 0
    doubts: Mapping[str, Doubt] = field(default_factory=dict)
    last_jumps: Mapping[str, tuple[int, int, float]] = field(default_factory=dict)
    """Each symbol's last large move: the close before it, its own close, and its size."""

    @classmethod
    def blank(cls, symbols: Sequence[str]) -> "GateMemory":
        return cls(tuple(symbols), np.repeat([[_FIRST_USUAL], [0.0], [1.0], [0.0]], len(symbols), axis=1))

    def for_symbols(self, symbols: Sequence[str]) -> "GateMemory":
        usual, places = GateMemory.blank(symbols).usual, {name: at for at, name in enumerate(self.symbols)}
        for at, name in enumerate(symbols):
            if name in places:
                usual[:, at] = self.usual[:, places[name]]
        doubts = {name: one for name, one in self.doubts.items() if name in symbols}
        return replace(self, symbols=tuple(symbols), usual=usual, doubts=doubts)


@dataclass(frozen=True)
class Judgement:
    suspect: dict[str, str]
    verdicts: dict[str, Verdict]
    memory: GateMemory
    """The gate's, once the interval has closed."""


class Gate:
    def __init__(
        self, symbols: Sequence[str], exempt: Collection[str] = (), volatilities: Collection[str] = ()
    ) -> None:
        """No move of an `exempt` symbol is doubted, and only a very large one of `volatilities`."""
        self.memory = GateMemory.blank(symbols)
        self._checked = np.array([symbol not in exempt for symbol in symbols], bool)
        self._places = {symbol: at for at, symbol in enumerate(symbols)}
        self._volatilities = set(volatilities)

    def late_split(self, split: Split) -> LateSplit | None:
        """A split in an interval that has closed, if it explains a move there. One that is sent again explains none."""
        if jump := self.memory.last_jumps.get(split.symbol):
            after, close, move = jump
            size = math.log(split.ratio)
            if after - DAY < split.timestamp <= close + DAY and abs(move + size) < abs(size) / 3:
                time = min(max(split.timestamp, after + 1), close)
                return LateSplit(timestamp=time, symbol=split.symbol, ratio=split.ratio, move=move)
        return None

    def awaits(self, confirmation: Confirmation) -> bool:
        """Whether a move is in doubt that began no later than the day of its stamp."""
        doubt = self.memory.doubts.get(confirmation.symbol)
        return doubt is not None and confirmation.timestamp > doubt.after - DAY

    def judge(
        self,
        end: int,
        returns: Vector,
        variances: Vector | None,
        prices: Vector,
        ticks: Integers,
        events: Iterable[Event],
    ) -> Judgement:
        """Of the interval that ends then, or of the open one so far. It changes nothing."""
        memory = self.memory
        sizes, swings = np.abs(returns), np.zeros(len(returns)) if variances is None else np.sqrt(np.abs(variances))
        doubts, jumps, confirmed = dict(memory.doubts), dict(memory.last_jumps), set()
        suspect: dict[str, str] = {}
        for event in events:
            if isinstance(event, LateSplit):
                doubts.pop(event.symbol, None)
                jumps.pop(event.symbol, None)
                suspect[event.symbol] = f"its split of {iso(event.timestamp)} was declared late, and P&L is mended now"
            elif isinstance(event, Confirmation) and (event.timestamp > memory.closed_until or self.awaits(event)):
                confirmed.add(event.symbol)
        verdicts = {symbol: Verdict(distorts_pnl=True) for symbol in suspect}

        fresh = ticks > 0
        trusted = fresh.copy()
        notable = (sizes > _NOTABLE) | (swings > _SWING)
        for at in sorted({*notable.nonzero()[0].tolist(), *map(self._places.__getitem__, doubts)}):
            symbol, move = memory.symbols[at], returns.item(at)
            usual = memory.usual.item(0, at) * math.sqrt(1 + memory.usual.item(3, at))
            if abs(move) > max(_NOTABLE, _ORDINARY * usual) and (
                symbol not in doubts or abs(move) > moves.SMALLEST_DOUBTED
            ):
                jumps[symbol] = memory.closed_until, end, move
            earlier = doubts.pop(symbol, None)
            usual_for_volatility = symbol in self._volatilities and not earlier and abs(move) < _VOLATILITY_JUMP
            if not self._checked[at] or usual_for_volatility:
                continue
            calm = max(usual, memory.usual.item(1, at))
            seen = prices.item(at) > 0, ticks.item(at)
            case = _Case(move, swings.item(at), usual, calm, *seen, memory.closed_until, end)
            doubt, verdict, reason = case.confirmed(earlier) if symbol in confirmed else case.judged(earlier)
            if doubt:
                doubts[symbol] = doubt
                verdict = replace(verdict, unexplained=doubt.reason)
            if reason:
                suspect[symbol] = reason
            if verdict != Verdict():
                verdicts[symbol] = replace(verdict, distorts_pnl=verdict.distorts_pnl or symbol in verdicts)
                trusted[at] &= not verdict.distorts_pnl
        after = memory.usual.copy()
        follow_usual(after, sizes, swings, trusted, fresh)
        return Judgement(suspect, verdicts, GateMemory(memory.symbols, after, end, doubts, jumps))


_Outcome = tuple[Doubt | None, Verdict, str | None]
"""The doubt that remains, the verdict, and the reason why holders are to be warned."""


@dataclass(frozen=True)
class _Case:
    """One symbol in one interval."""

    move: float
    swing: float
    """Its realized volatility; 0 if there is none."""
    usual: float
    usual_swing: float
    priced: bool
    ticks: int
    after: int
    end: int

    def confirmed(self, doubt: Doubt | None) -> _Outcome:
        return self._believed(doubt) if doubt and doubt.closes <= _STILL_NEWS else (None, Verdict(), None)

    def judged(self, doubt: Doubt | None) -> _Outcome:
        if doubt and abs(self.move + doubt.move) < abs(doubt.move) / 4:
            return None, self._withholding(-doubt.move), "its price has come back from a doubted move"
        if moves.is_implausible(self.move, self.usual):
            return self._doubted(doubt)
        if self.swing > max(_SWING, _SWING_MOVES * self.usual_swing, 5 * abs(self.move)):
            verdict = Verdict(variance=self.usual_swing**2, distorts_pnl=True)
            return doubt, verdict, "its price swung implausibly far and came back, as in a run of bad prints"
        return self._waited(doubt) if doubt else (None, Verdict(), None)

    def _doubted(self, earlier: Doubt | None) -> _Outcome:
        ratio = moves.split_ratio(self.move, self.usual)
        verdict = self._withholding(-math.log(ratio) if ratio else self.move)
        reason = f"{moves.describe(self.move, ratio)} ({iso(self.end)})"
        traded_down = self.ticks > 1 and -moves.LARGEST_BELIEVED < self.move < 0 and self.swing > -self.move / 4
        if traded_down and ratio is None and not (earlier and earlier.reason):
            reason = ""
        doubt = Doubt(verdict.withheld, self.swing**2 * (verdict.variance is not None), ratio, self.after, reason)
        if earlier and earlier.closes < _WAIT:
            doubt = replace(doubt, move=earlier.move + doubt.move, ratio=ratio and earlier.ratio, after=earlier.after)
        return doubt, replace(verdict, feared=_feared(doubt)), reason

    def _waited(self, doubt: Doubt) -> _Outcome:
        """A crash leaves a market restless, and a split does not. A price that stays put shows neither."""
        was_open = doubt.closes < _WAIT
        doubt = replace(doubt, closes=doubt.closes + (self.move != 0), unrest=doubt.unrest + abs(self.move))
        if not was_open:
            return doubt, Verdict(), None
        size, decided = abs(doubt.move), doubt.closes >= _WAIT
        restless = doubt.unrest > max(doubt.closes, 2) * max(2 * self.usual, size / 15)
        stood = decided and self.priced and doubt.ratio is None and size < moves.LARGEST_BELIEVED
        if stood or (restless and size < moves.LARGEST_CRASH):
            return self._believed(doubt)
        return (doubt, Verdict(), None) if decided else (doubt, Verdict(feared=_feared(doubt)), doubt.reason)

    def _believed(self, doubt: Doubt) -> _Outcome:
        variance = self.swing**2 + doubt.variance if self.swing and doubt.variance else None
        return None, Verdict(withheld=-doubt.move, variance=variance), None

    def _withholding(self, move: float) -> Verdict:
        """What is left of the interval's move is learned only if it is ordinary."""
        move = move if abs(self.move - move) < _ORDINARY * self.usual else self.move
        # A jump in trading hours is in the realized variance too, and one overnight is not.
        spoilt = self.swing > min(abs(move) / 4, _SWING_MOVES * self.usual_swing)
        return Verdict(withheld=move, variance=self.usual_swing**2 if spoilt else None, distorts_pnl=True)


def _feared(doubt: Doubt) -> float:
    """The size of move that VaR allows for meanwhile: none where a market is by far the less likely cause."""
    size = abs(doubt.move)
    credible = size < moves.LARGEST_CRASH if doubt.ratio is None else 1 < doubt.ratio <= 2
    return min(size, moves.LARGEST_BELIEVED) * credible

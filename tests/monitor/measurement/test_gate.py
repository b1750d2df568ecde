"""Damaged prices and real crashes, through a whole book."""

from dataclasses import replace

import numpy as np
import pytest

from connectors.codecs.events import decode_event, encode_event
from connectors.codecs.state import decode_state, encode_state
from connectors.schema.events import Confirmation, Fill, Positions, Split
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import DAY, MINUTE, SECOND, iso
from monitor.engine.live.book import LiveBook
from monitor.engine.resume import resume_book
from monitor.offline.history import file_closes
from monitor.offline.inputs import Inputs
from tests.monitor.markets import START, SYMBOLS, configure, encoded, figure, new_book
from tests.support import data_file

COUNT, HIT = 80, 55
PORTFOLIOS = {
    "money": {"exposures": {"A": 1e6, "B": 5e5}},
    "units": {"quantities": {"A": 1e4, "B": 5e3}},
    "other": {"exposures": {"C": 1e6}},
}
MONEY, UNITS, OTHER = range(3)
TICKING = {"interval": "1m", "estimator": "sampled", "portfolios": PORTFOLIOS}
EACH = 12
"""Ticks of a symbol in a minute."""


def walk(count, step):
    return 100 * np.exp(np.random.default_rng(3).normal(0, step, (count, 3)).cumsum(axis=0))


def scaled(prices, factor, first, length=None):
    prices = prices.copy()
    prices[first : length and first + length, 0] *= factor
    return prices


DAILY, TICKS = walk(COUNT, 0.01), walk(COUNT * EACH, 2e-4)


def date(row):
    return iso(START + row * DAY)[:10]


def table_closes(folder, values, events=(), book=None, first=0, returns=False, **keys):
    rows = [f"{date(row)},{','.join(map(repr, cells))}" for row, cells in enumerate(values.tolist())][first:]
    (table := folder / "table.csv").write_text("\n".join(["date,A,B,C", *rows]))
    (listed := folder / "events.jsonl").write_bytes(b"\n".join(map(encode_event, events)))
    inputs = Inputs(() if returns else [table], table if returns else None, events=[listed] if events else ())
    return list(file_closes([book or new_book(portfolios=PORTFOLIOS, **keys)], inputs))


def as_ticks(prices, step=MINUTE // EACH):
    times = (START + step * np.arange(1, len(prices) + 1)).repeat(3)
    return Ticks(tuple(SYMBOLS), times, np.tile(np.arange(3, dtype=np.int32), len(prices)), prices.ravel())


def tick_closes(prices, events=(), step=MINUTE // EACH):
    return list(new_book(**TICKING).process(InputBatch(as_ticks(prices, step), END_OF_TIME, events)))


def var(close, row=MONEY):
    return figure(close.risk[row]).var


def statuses(closes, row):
    return [close.risk[row].status for close in closes]


def assert_clean_or_degraded(closes, clean):
    """Learning leaves out the damaged closes, so later figures are near the clean ones and not equal to them."""
    for close, right in zip(closes[HIT - 5 :], clean[HIT - 5 :], strict=True):
        assert close.risk[OTHER].status == right.risk[OTHER].status == "ok"
        for row in (MONEY, UNITS):
            if close.risk[row].status == "degraded":
                assert any(" A" in reason for reason in close.risk[row].reasons)
            else:
                assert var(close, row) == pytest.approx(var(right, row), rel=0.25)
                assert close.risk[row].pnl == pytest.approx(right.risk[row].pnl, abs=var(right, row))
    assert closes[-1].risk[MONEY].status == "ok"


def damaged(random, prices, each):
    first, kind = HIT * each + random.integers(each), random.integers(4)
    if kind == 0:
        return scaled(prices, random.choice([100, 0.01, 1000, 1 / 2, 1 / 3, 1 / 4, 1 / 7, 1 / 20, 10]), first)
    length = random.integers(1, 5)
    if kind == 1:
        return scaled(prices, random.choice([100, 0.01, 10, 0.1]), first, length * each)
    if kind == 2:
        return scaled(prices, np.exp(random.choice([-1, 1]) * random.uniform(0.6, 6)), first, length)
    prices = prices.copy()
    prices[first : first + length, 0] = random.choice([2.0**63 / 1e9, 214748.3647, 99999.99, 9999, -999, 0, 1e-4])
    return prices


@pytest.mark.parametrize("route", ["table", "returns", "bars", "ticks"])
def test_damaged_prices_give_the_clean_result_or_degraded(route, tmp_path):
    def closes(prices):
        if route == "returns":
            with np.errstate(all="ignore"):
                return table_closes(tmp_path, np.nan_to_num(np.diff(np.log(prices), axis=0), nan=-0.9999), returns=True)
        return table_closes(tmp_path, prices) if route == "table" else tick_closes(prices, step=MINUTE // each)

    each = EACH if route == "ticks" else 1
    prices = {"bars": TICKS[::EACH], "ticks": TICKS}.get(route, DAILY)
    random, clean = np.random.default_rng(17), closes(prices)
    for _ in range(10):
        assert_clean_or_degraded(closes(damaged(random, prices, each)), clean)


@pytest.mark.parametrize(
    ("factor", "length", "words"),
    [(100, 1, "change of units by 100"), (0.01, None, "change of units by 100"), (0.25, None, "4-for-1 split")],
)
def test_a_flip_or_a_split_in_a_table_is_named_and_booked_but_not_learned(factor, length, words, tmp_path):
    clean, closes = (table_closes(tmp_path, prices) for prices in (DAILY, scaled(DAILY, factor, HIT, length)))
    hit = closes[HIT].risk[MONEY]
    assert hit.status == "degraded"
    assert "suspect price for A" in hit.reasons[0]
    assert words in hit.reasons[0]
    growth = DAILY[HIT] / DAILY[HIT - 1]
    assert hit.pnl == pytest.approx(1e6 * (growth[0] * factor - 1) + 5e5 * (growth[1] - 1))
    assert list(map(var, closes[HIT:])) == pytest.approx(list(map(var, clean[HIT:])), rel=0.05)
    assert set(statuses(closes[HIT + 5 :], MONEY)) == {"ok"}
    assert set(statuses(closes[HIT + 2 :], UNITS)) == {"ok" if length else "degraded"}


@pytest.mark.parametrize("factor", [0.6, 0.4, 0.5, 0.28])
def test_a_crash_in_a_calm_market_raises_var_at_once_and_is_learned_when_unrest_follows(factor, tmp_path):
    prices = scaled(scaled(scaled(DAILY, factor, HIT), 0.85, HIT + 1), 1.12, HIT + 2)
    closes, unchecked = table_closes(tmp_path, prices), table_closes(tmp_path, prices, unchecked_symbols=["A"])
    assert closes[HIT].risk[MONEY].pnl == unchecked[HIT].risk[MONEY].pnl < 0.9e6 * (factor - 1)
    assert min(map(var, closes[HIT : HIT + 10])) > 4 * var(closes[HIT - 1])
    assert set(statuses(closes[HIT + 2 :], UNITS)) == set(statuses(unchecked[HIT:], UNITS)) == {"ok"}


def test_a_fall_at_no_splits_ratio_is_believed_once_it_has_stood(tmp_path):
    closes = table_closes(tmp_path, scaled(DAILY, 0.4, HIT))
    assert statuses(closes[HIT : HIT + 6], UNITS) == ["degraded"] * 5 + ["ok"]
    assert min(map(var, closes[HIT : HIT + 15])) > 4 * var(closes[HIT - 1])


def test_a_confirmed_move_is_learned(tmp_path):
    prices = scaled(DAILY, 0.25, HIT)
    on_the_day, later = (
        table_closes(
            tmp_path, prices, [decode_event(b'{"type":"confirm","symbol":"A","date":"%s"}' % date(row).encode())]
        )
        for row in (HIT, HIT + 7)
    )
    assert encoded(on_the_day) == encoded(table_closes(tmp_path, prices, clean=False))
    assert statuses(later[HIT + 6 : HIT + 8], UNITS) == ["degraded", "ok"]
    assert var(later[HIT + 7]) > 4 * var(later[HIT + 6])


def test_a_confirmation_does_not_cover_a_later_move(tmp_path):
    early = Confirmation(timestamp=START + (HIT - 3) * DAY, symbol="A")
    assert table_closes(tmp_path, scaled(DAILY, 0.25, HIT), [early])[HIT].risk[MONEY].status == "degraded"


SPLIT_AT = START + HIT * MINUTE + SECOND


def split_market(ratio):
    prices = scaled(TICKS, 1 / ratio, HIT * EACH)
    fills = [
        Fill(timestamp=START + minute * MINUTE, portfolio=name, id=f"{minute}", symbol="A", quantity=size, price=price)
        for minute, size in ((HIT - 2, 300), (HIT + 2, -700))
        for name in ("money", "units")
        for price in [prices[minute * EACH - 1, 0].item()]
    ]
    return InputBatch(as_ticks(prices), END_OF_TIME, fills), Split(timestamp=SPLIT_AT, symbol="A", ratio=ratio)


@pytest.mark.parametrize("ratio", [4, 0.1, 1.25])
def test_a_split_declared_late_mends_quantities_pnl_and_fills(ratio):
    batch, split = split_market(ratio)
    cancel = Fill(timestamp=START + (HIT + 12) * MINUTE, portfolio="units", id=f"{HIT - 2}", cancel=True)
    right = list(new_book(**TICKING).process(replace(batch, events=[*batch.events, split, cancel])))
    book, (before, after) = new_book(**TICKING), batch.split(START + (HIT + 8) * MINUTE + 30 * SECOND)
    closes = [*book.process(before), *book.process(replace(after, events=[split, split, cancel]))]
    assert [one.reason for one in book.take_rejections()] == ["late_event"]
    assert "declared late" in closes[HIT + 8].risk[UNITS].reasons[0]
    for row in (MONEY, UNITS):
        assert sum(one.risk[row].pnl for one in closes) == pytest.approx(sum(one.risk[row].pnl for one in right))
        assert closes[-1].risk[row].gross_exposure == pytest.approx(right[-1].risk[row].gross_exposure)
        assert closes[-1].risk[row].status == "ok"
    assert book.measurer.add(Ticks.empty(), [split])[0].reason == "late_event"


def test_a_late_split_leaves_positions_that_were_stated_in_the_new_shares():
    batch, split = split_market(4)
    stated = Positions(timestamp=SPLIT_AT + 4 * MINUTE, portfolio="units", quantities={"A": 4e4})
    book, (before, after) = new_book(**TICKING), batch.split(SPLIT_AT + 8 * MINUTE)
    list(book.process(replace(before, events=[stated])))
    list(book.process(replace(after, events=[split])))
    assert book.ledger.holdings[UNITS].units[0] == 4e4


def live_figures(book):
    live = LiveBook(book.name, book.config, book.basis(), book.measurer.running())
    live.rebase(book.basis(), book.measurer.running(), book.measurer.open_events)
    return live, live.update(live.rows, "prices").figures


def test_live_figures_on_an_absurd_price_are_degraded_until_a_split_mends_them():
    batch, split = split_market(4)
    book, right = new_book(**TICKING), new_book(**TICKING)
    first, rest = batch.split(SPLIT_AT + 30 * SECOND)
    list(book.process(first))
    assert [one.status for one in live_figures(book)[1]] == ["degraded", "degraded", "ok"]
    second = rest.split(SPLIT_AT + 8 * MINUTE + 30 * SECOND)[0]
    list(book.process(second))
    live, figures = live_figures(book)
    assert [one.status for one in figures] == ["degraded", "degraded", "ok"]
    assert "send a `split` or `confirm` event" in figures[UNITS].reasons[0]

    book.measurer.add(Ticks.empty(), [split])
    live.apply(split)
    live.mark(book.measurer.running())
    list(right.process(replace(first, events=[*first.events, split])))
    list(right.process(second))
    for mended, expected in zip(live.update(live.rows, "prices").figures, live_figures(right)[1], strict=True):
        assert "misvalued" not in str(mended.reasons)
        assert (mended.day_pnl, mended.net_exposure) == pytest.approx((expected.day_pnl, expected.net_exposure))


@pytest.mark.parametrize("minutes", [0, 1, 3, 9])
def test_a_restart_while_a_move_is_in_doubt_changes_nothing(minutes):
    prices = scaled(TICKS, 1.9, HIT * EACH + 3)
    book, ticks = new_book(**TICKING), as_ticks(prices)
    closes = list(book.process(InputBatch(ticks, None).split(SPLIT_AT + minutes * MINUTE + 30 * SECOND)[0]))
    book = resume_book(configure(**TICKING), "main", decode_state(encode_state(book.save())))
    closes += book.process(InputBatch(ticks.take(ticks.time > book.closed_until), END_OF_TIME))
    assert encoded(closes) == encoded(tick_closes(prices))


@pytest.mark.parametrize("first", [0, HIT + 3], ids=["whole table", "new rows only"])
def test_a_replay_that_goes_on_takes_up_a_split_that_was_added_to_its_events(first, tmp_path):
    prices, book = scaled(DAILY, 0.25, HIT), new_book(portfolios=PORTFOLIOS)
    split = decode_event(b'{"symbol":"A","ratio":4,"date":"%s"}' % date(HIT).encode())
    closes = table_closes(tmp_path, prices[: HIT + 3], book=book)
    closes += table_closes(tmp_path, prices[: HIT + 9], [split], book, first)
    closes += table_closes(tmp_path, prices, [split], book, first and HIT + 9)
    clean = table_closes(tmp_path, DAILY)
    for row in (MONEY, UNITS):
        assert sum(one.risk[row].pnl for one in closes) == pytest.approx(sum(one.risk[row].pnl for one in clean))
        assert (closes[-1].risk[row].status, var(closes[-1], row)) == (
            "ok",
            pytest.approx(var(clean[-1], row), rel=0.1),
        )


@pytest.mark.parametrize(
    ("name", "symbol", "day", "change"),
    [
        ("daily_us_stocks_2000-2024.csv", "AIG", "2008-09-15", -0.608),
        ("desk/daily_fx_ecb_1999-2026.csv", "EURCHF", "2015-01-15", -0.144),
    ],
)
def test_real_crashes_are_accepted_in_full(name, symbol, day, change, tmp_path):
    header, *lines = data_file(name).read_text().splitlines()
    row = next(at for at, line in enumerate(lines) if line.startswith(day))
    (path := tmp_path / "prices.csv").write_text("\n".join([header, *lines[row - 100 : row + 15]]))
    keys = {"symbols": [symbol], "portfolios": {"held": {"exposures": {symbol: 1.0}}}}
    closes, unchecked = (list(file_closes([new_book(**keys, clean=clean)], Inputs([path]))) for clean in (True, False))
    assert encoded(closes) == encoded(unchecked)
    assert closes[100].risk[0].pnl == pytest.approx(change, abs=1e-3)
    assert var(closes[100]) > 1.5 * var(closes[99])

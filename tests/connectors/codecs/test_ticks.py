import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.codecs.records import MAX_MESSAGE_BYTES, REASONS
from connectors.codecs.ticks import TickDecoder, decode_event, encode_event, encode_ticks
from connectors.input_settings import TICK_FIELDS, InputSettings
from connectors.schema.events import Announcement, Covariate, Dividend, Positions, Split
from connectors.schema.messages import Rejection
from connectors.schema.ticks import condition_bits

DECODER = TickDecoder(InputSettings())
TRADE = {"timestamp": "2013-10-07T13:30:00.464Z", "symbol": "SPY", "price": 167.41, "size": 100}
TIME = 1381152600_464_000_000
MIDNIGHT = 1598832000 * 10**9


def tick(**changes):
    return json.dumps({key: value for key, value in (TRADE | changes).items() if value is not None}).encode()


def test_a_message_holds_one_tick_or_several():
    pretty = json.dumps(TRADE, indent=2).encode()
    decoded = DECODER.decode([tick(), tick(price=1) + b"\r\n" + tick(price=2) + b"\n", b"[%b]" % tick(price=3), pretty])
    assert decoded.ticks.price.tolist() == [167.41, 1, 2, 3, 167.41]
    assert decoded.positions.tolist() == [0, 1, 1, 2, 3]
    assert set(decoded.ticks.time) == {TIME}
    assert not decoded.rejections


def test_epoch_units_may_change_within_a_stream():
    stamps = [1735689599, 1735689599.5, 1735689599999, 1735689600000000, 1735689600000000001]
    times = DECODER.decode([tick(timestamp=stamp) for stamp in stamps]).ticks.time - 1735689600 * 10**9
    assert times.tolist() == [-(10**9), -5 * 10**8, -(10**6), 0, 1]


def test_fields_go_by_the_feeds_names():
    renamed = InputSettings(fields={"timestamp": "T", "symbol": "s", "price": "p", "size": "price"})
    ticks = TickDecoder(renamed).decode([b'{"T":1381152600464,"s":"SPY","p":"167.41","price":7,"x":[{}]}']).ticks
    assert (ticks.time[0], ticks.names, ticks.price[0], ticks.size[0]) == (TIME, ("SPY",), 167.41, 7)


def test_encoded_ticks_read_back_exactly():
    quote = tick(timestamp=TIME + 1, price=None, size=None, bid=0.1, ask=0.3, symbol="É")
    ticks = DECODER.decode([tick(side="SELL", trade_id="a-1", conditions=["@", "F"], correction=8), quote]).ticks
    assert (ticks.side[0], ticks.conditions[0], ticks.correction[0]) == (-1, condition_bits("F"), 8)
    again = DECODER.decode(encode_ticks(ticks)).ticks
    assert again.names == ticks.names
    np.testing.assert_equal(again.columns(), ticks.columns())


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (tick()[:-9], "malformed"),
        (tick().replace(b"SPY", b"\xff"), "malformed"),
        (tick(price="dear"), "malformed"),
        (tick(symbol=None), "malformed"),
        (b'{"x":' + b"[" * 100_000, "malformed"),
        (tick(timestamp="2013-10-07 13:30:00"), "timestamp"),
        (tick(timestamp=2**64 - 1), "timestamp"),
        (tick(symbol="S" * 1000), "symbol"),
        (tick(price="NaN"), "price"),
        (tick(price=None, bid=1), "price"),
    ],
    ids=range(10),
)
def test_a_bad_line_costs_only_itself(line, reason):
    decoded = DECODER.decode([tick(price=1), b"\n".join([tick(price=2), line, tick(price=3)])])
    assert decoded.ticks.price.tolist() == [1, 2, 3]
    assert [(index, refused.reason) for index, refused in decoded.rejections] == [(1, reason)]
    assert len(decoded.rejections[0][1].encode()) < 2000


def test_empty_huge_and_halved_messages_are_refused():
    decoded = DECODER.decode([None, b" ", tick() + b" " * MAX_MESSAGE_BYTES, tick()[:-1], b"}"])
    assert len(decoded.ticks) == 0
    assert [refused.reason for _, refused in decoded.rejections] == [
        *["malformed"] * 2,
        "too_large",
        *["malformed"] * 2,
    ]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["A", ""]), inner, max_size=2),
    max_leaves=3,
)


def corruptions(good, keys):
    """Any bytes; a good record with values swapped for others; and one with bytes spliced in."""
    text = json.dumps(good).encode()
    swapped = st.dictionaries(st.sampled_from(keys), VALUES, max_size=2).map(
        lambda new: json.dumps(good | new).encode()
    )
    noise = st.binary(max_size=2) | st.text('0123456789-:.e"', max_size=3).map(str.encode)
    spliced = st.builds(lambda at, new: text[:at] + new + text[at + 1 :], st.integers(0, len(text)), noise)
    return st.binary(max_size=30) | swapped | spliced


@settings(max_examples=150)
@given(st.lists(st.lists(corruptions(TRADE, TICK_FIELDS), max_size=2).map(b"\n".join), max_size=5))
def test_any_bytes_give_the_same_ticks_or_rejections_however_batched(payloads):
    def outcome(decoded):
        ticks = [encode_ticks(decoded.ticks.take([row])) for row in range(len(decoded.ticks))]
        return ticks, [refused.encode() for _, refused in decoded.rejections]

    together, apart = DECODER.decode(payloads), [outcome(DECODER.decode([payload])) for payload in payloads]
    assert outcome(together) == tuple([each for one in apart for each in one[part]] for part in (0, 1))
    assert {*together.positions, *(index for index, _ in together.rejections)} == set(range(len(payloads)))
    assert {refused.reason for _, refused in together.rejections} <= set(REASONS)


@pytest.mark.parametrize(
    "event",
    [
        Positions(timestamp=TIME, portfolio="desk", book="us", quantities={"SPY": -3.0}),
        Split(timestamp=TIME, symbol="AAPL", ratio=4.0),
        Dividend(timestamp=TIME + 1, symbol="IBM", amount=1.63),
        Covariate(timestamp=TIME, name="VIX", value=0.0),
        Announcement(timestamp=TIME, name="payrolls", scheduled=MIDNIGHT, expected=1.5),
    ],
)
def test_events_read_back(event):
    assert decode_event(encode_event(event)) == event


def test_an_event_may_be_written_loosely():
    event = decode_event(b'\xef\xbb\xbf{"Date": "2020-08-31", "ticker": " AAPL", "ratio": "4:1", "note": "x"}')
    assert event == Split(timestamp=MIDNIGHT, symbol="AAPL", ratio=4.0)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": "merger"}, "`type` must be one of"),
        ({"symbol": "A", "ratio": 0}, "`ratio`"),
        ({"symbol": "A", "amount": -1}, "`amount`"),
        ({"name": "VIX", "value": "nan"}, "finite"),
        ({"portfolio": "desk"}, "either `exposures` or `quantities`"),
        ({"portfolio": "desk", "exposures": {"A": 1}, "bok": "us"}, "did you mean `book`"),
        ({"type": "announcement", "name": "cpi"}, "`scheduled` or `actual`"),
        ({"symbol": "A", "ratio": 2, "timestamp": "2020-08-31 09:30"}, "--timezone"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(fields, cause):
    assert cause in decode_event(json.dumps({"timestamp": TIME} | fields).encode()).detail


EVENT = {"timestamp": "2020-08-31", "portfolio": "desk", "exposures": {"A": 1}}


@settings(max_examples=150)
@given(corruptions(EVENT, [*EVENT, "type", "ratio", "book", "scheduled"]))
def test_any_bytes_give_an_event_or_a_rejection(payload):
    result = decode_event(payload)
    if isinstance(result, Rejection):
        assert json.loads(result.encode())["reason"] in REASONS
    else:
        assert decode_event(encode_event(result)) == result

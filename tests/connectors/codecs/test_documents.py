import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.codecs.ticks import TickDecoder, encode_ticks
from connectors.input_settings import InputSettings

MILLISECONDS = 1381152600_464
NESTED = {"timestamp": "data.t", "symbol": "data.s", "price": "data.p"}
TRADE = {"t": MILLISECONDS, "s": "SPY", "p": 167.41}
FLAT = {"timestamp": MILLISECONDS, "symbol": "SPY", "price": 167.41}


def decode(*documents, own=None, **keys):
    payloads = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in documents]
    return TickDecoder(InputSettings(**keys)).decode(payloads, own)


def envelope(price, **schema):
    return {"schema": {"type": "struct", "fields": [{"field": "price", **schema}]}, "payload": FLAT | {"price": price}}


def test_a_dotted_path_reaches_into_objects_and_arrays():
    fields = {"timestamp": "data.t", "symbol": "stream", "bid": "data.b.0.0", "ask": "data.a.0.0"}
    quote = {"stream": "SPY", "data": {"t": MILLISECONDS, "b": [["1.5", "9"], ["1.4", "2"]], "a": [["1.6", "3"]]}}
    ticks = decode(quote, fields=fields).ticks
    assert (ticks.time[0], ticks.names, ticks.bid[0], ticks.ask[0]) == (MILLISECONDS * 10**6, ("SPY",), 1.5, 1.6)


def test_a_key_with_a_dot_in_it_comes_before_a_path():
    document = {"data.p": 1, "data": TRADE}
    assert decode(document, fields=NESTED).ticks.price.tolist() == [1]


def test_an_array_on_the_way_to_the_price_holds_a_tick_in_each_object():
    batch = {"symbol": "IBM", "data": [TRADE, TRADE | {"p": "dear"}, TRADE | {"p": 3}]}
    decoded = decode({"data": []}, batch, fields=NESTED | {"symbol": "symbol"})
    assert (decoded.ticks.names, decoded.ticks.price.tolist()) == (("IBM",), [167.41, 3])
    assert decoded.positions.tolist() == [1, 1]
    assert [(place, "data.p" in refusal.detail) for place, refusal in decoded.rejections] == [(1, True)]


def test_nested_ticks_come_on_lines_and_in_arrays_too():
    line = json.dumps({"data": TRADE}).encode()
    decoded = decode(line + b"\r\n{broken\n" + line, b"\xef\xbb\xbf[%b, 7]" % line, fields=NESTED)
    assert decoded.positions.tolist() == [0, 0, 1]
    assert [place for place, _ in decoded.rejections] == [0, 1]


@pytest.mark.parametrize(
    ("wanted", "kept", "dropped"),
    [("trade", "trade", "Trade"), (1, 1.0, True), (True, True, 1), ("1", "1", "01"), (2**60 + 1, 2**60 + 1, 2**60)],
)
def test_where_keeps_matching_ticks_and_rejects_nothing_else(wanted, kept, dropped):
    documents = [{"data": TRADE | {"e": value}} for value in (dropped, kept)]
    decoded = decode({"ping": 1}, *documents, fields=NESTED, where={"data.e": wanted})
    assert (decoded.positions.tolist(), decoded.rejections) == ([2], [])


def test_the_key_and_timestamp_of_the_record_stand_in_for_fields():
    own = [{"$key": "SPY", "$timestamp": MILLISECONDS}, {"$key": None, "$timestamp": MILLISECONDS}]
    decoded = decode({"price": 1}, {"price": 2}, own=own, fields={"symbol": "$key", "timestamp": "$timestamp"})
    assert (decoded.ticks.names, decoded.ticks.time.tolist()) == (("SPY",), [MILLISECONDS * 10**6])
    assert "`$key`" in decoded.rejections[0][1].detail
    ((_, refusal),) = decode({"symbol": "SPY.N"}, own=own, fields={"symbol": "$key"}).rejections
    assert json.loads(refusal.record) == {"$key": "SPY", "symbol": "SPY.N"}


def test_what_is_encoded_for_a_feeds_settings_reads_back_under_them():
    fed = InputSettings(fields=NESTED | {"symbol": "$key"}, where={"data.e": "trade", "side": "buy", "$key": "SPY"})
    ticks = decode(FLAT | {"side": "buy"}, FLAT | {"symbol": "IBM"}).ticks
    again = TickDecoder(fed).decode(encode_ticks(ticks, fed), [{"$key": None}] * 2).ticks
    np.testing.assert_equal(again.columns(), ticks.take(slice(1)).columns())


@pytest.mark.parametrize("fields", [{}, {name: f"payload.{name}" for name in FLAT}])
def test_connects_envelope_is_opened_and_its_decimals_are_read(fields):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    variable = envelope({"scale": 1, "value": "QWU="}, name="io.debezium.data.VariableScaleDecimal")
    # 0x4165 is 16741, and "1234" is the Base64 of 0xD76DF8, which is -2658824.
    documents = [envelope(2.5, type="double"), envelope("QWU=", **decimal), envelope("1234", **decimal), variable]
    decoded = decode(*documents, {"schema": None, "payload": FLAT}, envelope("?", **decimal), fields=fields)
    assert decoded.ticks.price.tolist() == [2.5, 167.41, -26588.24, 1674.1, 167.41]
    assert ["does not fit its schema" in refusal.detail for _, refusal in decoded.rejections] == [True]


@pytest.mark.parametrize("fields", [{}, NESTED])
@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"\0\0\0\0\x07\x06SPY\n\x01\n\x02", "Confluent's framing, with schema id 7; set `schema_registry`"),
        (b"\n\x03SPY\x11\x85\xebQ\xb8\x1e\xedd@", "perhaps Avro or Protobuf"),
        (b"Obj\x01\x04\x14avro.codec", "Avro container"),
        (gzip.compress(b"{}", mtime=0), "gzip"),
        (json.dumps(FLAT).encode("utf-16-be"), "UTF-16"),
        (b"8=FIX.4.4\x019=12\x01", "FIX"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_message_in_another_format_is_rejected_once_and_by_name(payload, named, fields):
    ((_, refusal),) = decode(payload, fields=fields).rejections
    assert named in refusal.detail


KEYS = st.sampled_from(["data", "t", "s", "p", "e", "schema", "payload", "fields", "field", "name"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=8))
def test_no_document_disturbs_the_tick_beside_it(document):
    odd = [document, {"data": document}, {"schema": document, "payload": document}, {"data": TRADE | {"p": document}}]
    decoded = decode(*odd, {"data": TRADE}, fields=NESTED | {"side": "data.e.0"})
    assert (decoded.positions[-1], decoded.ticks.price[-1]) == (4, 167.41)

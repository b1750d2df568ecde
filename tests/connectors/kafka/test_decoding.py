"""Avro is written by Apache's own library, and Protobuf byte by byte from its specification."""

import io
import json
import struct
import sys
import uuid
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import avro.io
import avro.schema
import numpy as np
import pytest

from connectors.codecs import registry as registry_module
from connectors.input_settings import InputSettings
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.settings import KafkaSettings
from tests.broker.credentials import KEY_PASSWORD, PASSWORD, USER
from tests.broker.server import HOST, free_ports
from tests.broker.services import BASIC, Registry, serving

MILLISECONDS = 1381152600_464
TRADE = {"timestamp": MILLISECONDS, "symbol": "SPY", "price": 167.41}
PROTO = """
syntax = "proto3";
package market;
import "google/protobuf/timestamp.proto";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "market/instrument.proto";
message Heartbeat {}
message Feed {
  map<string, string> tags = 1;
  message Tick {
    enum Kind { TRADE = 0; QUOTE = 1; STATUS = 2; }
    enum Side { SIDE_BUY = 0; SIDE_SELL = 1; }
    enum Correction { NONE = 0; CANCELLED = 1; }
    google.protobuf.Timestamp timestamp = 1;
    Instrument instrument = 2;
    double price = 3 [(confluent.field_meta).doc = "in dollars"];
    double bid = 4;
    double ask = 5;
    Kind kind = 6;
    Side side = 7;
    confluent.type.Decimal size = 8;
    Correction correction = 9;
    repeated Tick legs = 10;
  }
}
"""


def struct_of(name="Trade", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


SCHEMA = struct_of(timestamp="long", symbol="string", price="double")


def as_avro(schema, datum):
    stream = io.BytesIO()
    avro.io.DatumWriter(avro.schema.parse(json.dumps(schema))).write(datum, avro.io.BinaryEncoder(stream))
    return stream.getvalue()


def field(number, value):
    if isinstance(value, float):
        return bytes([number << 3 | 1]) + struct.pack("<d", value)
    if isinstance(value, bytes):
        return bytes([number << 3 | 2, len(value)]) + value
    groups = [value >> shift & 127 for shift in range(0, value.bit_length(), 7)]
    return bytes([number << 3, *(group | 128 for group in groups[:-1]), groups[-1]])


def record(value, key=None, headers=(), timestamp=MILLISECONDS):
    return SimpleNamespace(value=value, key=key, headers=headers, timestamp=timestamp)


def decoder(url, fields=None, where=None, **keys):
    kafka = KafkaSettings(schema_registry=url, **{f"schema_registry_{key}": value for key, value in keys.items()})
    return RecordDecoder(kafka, InputSettings(fields=fields or {}, where=where or {}))


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(registry_module, "_ASK_AGAIN_SECONDS", 0)
    with serving(Registry()) as registry:
        registry.trade = record(registry.add(SCHEMA) + as_avro(SCHEMA, TRADE))
        yield registry


def test_formats_mix_on_one_topic_and_each_schema_is_asked_for_once(registry):
    plain = json.dumps(TRADE).encode()
    records = [registry.trade, record(plain), record(registry.add({}, "JSON") + plain)]
    decoded = decoder(registry.url).decode(records * 3)
    assert (decoded.ticks.price.tolist(), decoded.positions.tolist()) == ([167.41] * 9, list(range(9)))
    assert len(registry.requests) == 2


def test_avro_has_logical_types_unions_references_and_renamed_fields(registry):
    instrument = struct_of("market.Instrument", ticker="string")
    money = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    stamp = {"type": "long", "logicalType": "timestamp-micros"}
    schema = struct_of(timestamp=stamp, of=instrument, hedge=["null", "market.Instrument"], last=["null", money])
    schema["fields"][-1]["aliases"] = ["price"]
    when = datetime(2013, 10, 7, 13, 30, 0, 464001, UTC)
    body = as_avro(schema, {"timestamp": when, "of": {"ticker": "SPY"}, "hedge": None, "last": Decimal("167.41")})
    registry.add(instrument, subject="market.Instrument")
    schema["fields"][1]["type"] = "market.Instrument"
    prefix = registry.add(schema, references=["market.Instrument"])
    ticks = decoder(registry.url, {"symbol": "of.ticker"}).decode([record(prefix + body)]).ticks
    assert (ticks.time[0], ticks.names, ticks.price[0]) == (MILLISECONDS * 10**6 + 1000, ("SPY",), 167.41)


def test_protobuf_from_text_tells_a_field_that_was_not_sent_from_zero(registry):
    instrument = 'syntax = "proto3"; package market; message Instrument { string ticker = 1; }'
    registry.add(instrument, "PROTOBUF", "market/instrument.proto")
    start = registry.add(PROTO, "PROTOBUF", references=["market/instrument.proto"]) + b"\x04\x02\x00"
    start += field(1, field(1, 1381152600) + field(2, 464)) + field(2, field(1, b"SPY"))
    trade = record(start + field(3, 167.41) + field(8, field(1, b"\x00\x96") + field(3, 2)))
    quote = record(start + field(4, 1.5) + field(5, 1.6) + field(6, 1) + field(7, 1))
    ticks = decoder(registry.url, {"symbol": "instrument.ticker"}).decode([trade, quote]).ticks
    expected = {"price": [167.41, np.nan], "bid": [np.nan, 1.5], "ask": [np.nan, 1.6], "size": [1.5, np.nan]}
    expected |= {"time": [1381152600_000000464] * 2, "symbol": [0, 0], "side": [1, -1]}
    np.testing.assert_equal(ticks.columns(), expected)
    only_trades = decoder(registry.url, {"symbol": "instrument.ticker"}, {"kind": "TRADE"})
    assert only_trades.decode([quote, trade]).positions.tolist() == [1]
    random, damaged = np.random.default_rng(0), [bytearray(trade.value) for _ in range(300)]
    for content in damaged:
        content[random.integers(5, len(content))] = random.integers(256)
    decoded = only_trades.decode([*(record(bytes(content)) for content in damaged), trade])
    assert decoded.positions[-1] == len(damaged)
    assert any("is not Protobuf with schema 3" in refusal.detail for _, refusal in decoded.rejections)


def test_damaged_avro_is_rejected_alone(registry):
    value = registry.trade.value
    damaged = [*(value[:end] for end in range(len(value))), value + b"\0", None, b"\0\xff\xff\xff\xffx"]
    decoded = decoder(registry.url).decode([*map(record, damaged), registry.trade])
    assert [place for place, _ in decoded.rejections] == list(range(len(damaged)))
    assert decoded.positions.tolist() == [len(damaged)]


def test_the_schema_may_be_named_in_a_header(registry):
    guid = uuid.UUID(int=7)
    registry.schemas[f"/schemas/guids/{guid}"] = registry.schemas["/schemas/ids/1"]
    records = [record(as_avro(SCHEMA, TRADE), headers=[("__value_schema_id", b"\1" + guid.bytes)])]
    assert decoder(registry.url).decode(records).ticks.price.tolist() == [167.41]
    assert "set `schema_registry`" in decoder(None).decode(records).rejections[0][1].detail


def test_the_symbol_may_be_in_a_key_of_any_format_and_the_time_in_the_record(registry):
    wrapped = b'{"schema": {"type": "string"}, "payload": "D"}'
    keys = [b"A", b'"B"', registry.add('"string"') + as_avro("string", "C"), wrapped, None, b"\xff"]
    records = [*(record(b'{"price": 1}', key) for key in keys), record(b'{"price": 1}', b"E", timestamp=-1)]
    decoded = decoder(registry.url, {"symbol": "$key", "timestamp": "$timestamp"}).decode(records)
    assert (decoded.ticks.names, set(decoded.ticks.time)) == (tuple("ABCD"), {MILLISECONDS * 10**6})
    assert [place for place, _ in decoded.rejections] == [4, 5, 6]
    keyed = record(json.dumps(TRADE).encode(), b'{"id": "IBM"}')
    assert decoder(None, {"symbol": "$key.id"}).decode([keyed]).ticks.names == ("IBM",)


@pytest.mark.parametrize("failure", [(503, ""), (429, ""), (401, ""), (404, {"error_code": 404}), (200, ""), (302, "")])
def test_a_registry_that_fails_rejects_nothing_and_is_asked_again(registry, failure):
    reader, registry.failure = decoder(registry.url), failure
    with pytest.raises(DecoderUnavailableError, match=f"status {failure[0]}"):
        reader.decode([registry.trade])
    registry.failure = None
    assert len(reader.decode([registry.trade]).ticks) == 1
    registry.failure = failure
    assert len(reader.decode([registry.trade]).ticks) == 1
    assert len(registry.requests) == 2


def test_the_next_url_is_tried_when_one_does_not_answer(registry):
    closed = f"http://{HOST}:{free_ports()[0]}"
    with pytest.raises(DecoderUnavailableError, match=f"{closed} cannot be reached"):
        decoder(closed).decode([registry.trade])
    assert len(decoder(f"{closed}, {registry.url}/").decode([registry.trade]).ticks) == 1


def test_unknown_schemas_are_awaited_once_and_then_rejected_unless_the_registry_is_empty(registry, monkeypatch):
    reader, records = decoder(registry.url), [record(b"\0\0\0\0%cx" % number) for number in (8, 9)]
    with pytest.raises(DecoderUnavailableError, match="no schema 8 yet"):
        reader.decode(records)
    monkeypatch.setattr(registry_module, "_GRACE_SECONDS", 0)
    assert [refusal.detail[-11:] for _, refusal in reader.decode(records).rejections] == ["no schema 8", "no schema 9"]
    registry.schemas.clear()
    with pytest.raises(DecoderUnavailableError, match="is empty"):
        decoder(registry.url).decode([registry.trade])


def test_a_missing_library_or_an_unusable_schema_rejects_nothing(registry, monkeypatch):
    with pytest.raises(DecoderUnavailableError, match="Avro with schema 2 cannot be read"):
        decoder(registry.url).decode([record(registry.add(struct_of(of="Absent")))])
    monkeypatch.delitem(sys.modules, "connectors.codecs.avro")
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(DecoderUnavailableError, match=r"tailwatch\[avro\]"):
        decoder(registry.url).decode([registry.trade])


@pytest.mark.parametrize(
    ("authorization", "keys", "key"), [(BASIC, {"username": USER}, "password"), (f"Bearer {PASSWORD}", {}, "token")]
)
def test_a_registry_takes_tls_and_credentials_that_no_error_shows(credentials, authorization, keys, key):
    files = {"ca_file": "authority.pem", "certificate_file": "client.pem", "key_file": "client.key"}
    good = {name: credentials.file(file) for name, file in files.items()} | keys
    good |= {"key_password": KEY_PASSWORD, key: PASSWORD}
    with serving(Registry(authorization), credentials, client_certificate=True) as registry:
        trades = [record(registry.add(SCHEMA) + as_avro(SCHEMA, TRADE))]
        assert len(decoder(registry.url, **good).decode(trades).ticks) == 1
        for wrong, cause in [
            ({key: "wrong-horse"}, "refused this client"),
            ({key: "wrong-horse\nand more"}, "refused this client|does not allow"),
            ({"ca_file": credentials.file("stranger.pem")}, "CERTIFICATE_VERIFY_FAILED"),
            ({"key_password": "wrong-horse"}, "schema_registry_key_password"),
        ]:
            with pytest.raises(DecoderUnavailableError, match=cause) as refusal:
                decoder(registry.url, **good | wrong).decode(trades)
            assert "horse" not in str(refusal.value)


@pytest.mark.parametrize(("symbol", "warnings"), [("SPX", 1), ("SPY", 0)])
def test_a_filter_that_keeps_nothing_is_logged_once(caplog, symbol, warnings):
    reader = decoder(None, where={"symbol": symbol})
    for _ in range(5):
        reader.decode([record(json.dumps(TRADE).encode())] * 500)
    assert caplog.text.count("kept none") == warnings

"""The twin is the decoding of each record by msgspec or fastavro. An index beyond a buffer would raise."""

import io
import math
from datetime import UTC, datetime
from decimal import Decimal
from random import Random
from types import SimpleNamespace

import fastavro
import numpy as np
import pytest

from connectors.codecs import registry as registry_module
from connectors.input_settings import TICK_FIELDS, InputSettings
from connectors.kafka.consume import decoding
from connectors.kafka.consume.decoding import DecoderUnavailableError, RecordDecoder
from connectors.kafka.settings import KafkaSettings
from tests.broker.services import Registry, serving

STAMPS = ['"2013-10-07T13:30:00.464Z"', '"2013-10-07 09:30:00"', "1381152600464", "1381152600464000123", "1381152600.5"]
ODD = [
    *STAMPS,
    *("0", "-0", "-0.0", "0.0", "1", "-1", "01", "1.", ".5", "+1", "-", "1e3", "1E-07", "1e", "1e999", "1.e1", "-0e0"),
    *("9007199254740993", "9223372036854775807", "8999999999999999999", "-8999999999999999999", "1" * 25, "1" * 400),
    *("0.1234567890123456789", "123456789012345.6", "0.000000000000001", "201310071330", "20131007", "1" * 22 + ".5"),
    *("null", "true", "false", "nul", "nulll", "True", "NaN", "Infinity", "[]", '["@", "F"]', '{"price": 1}', ""),
    *('""', '" SPY "', '"167.41"', '"-0"', '"-0.0"', '"1e3"', '" 1"', '"1 "', '"007"', '"nan"', '"buy"', '"F I"'),
    *('"\\u0053PY"', '"a\\"b"', '"é"', '"\t"', '"\x7f"', '"}"', '"' + "S" * 129 + '"', "'SPY'"),
]


def stamp(unit):
    return {"type": "long", "logicalType": f"timestamp-{unit}"}


def decimal(precision, scale):
    return {"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale}


WHEN = datetime(2013, 10, 7, 13, 30, 0, 464001, UTC)
AVRO_TYPES = {
    "null": ("null", [None]),
    "string": ("string", ["SPY", "", "é", "167.41", "2013-10-07T13:30:00Z", 'a"\n', "sell", "1\n"]),
    "long": ("long", [1381152600464, 1381152600464000123, 0, -1, 2**53 + 1, 2**63 - 1]),
    "double": ("double", [167.41, 1381152600.464, -0.0, math.nan, math.inf, 1e300]),
    "float": ("float", [167.41, math.nan]),
    "boolean": ("boolean", [True, False]),
    "millis": (stamp("millis"), [WHEN, 0, 2**60]),
    "micros": (stamp("micros"), [WHEN, 10**14]),
    "nanos": (stamp("nanos"), [1381152600464000123]),
    "money": (decimal(6, 2), [Decimal("167.41"), Decimal("-0.01"), Decimal(0), b"\x7f\xff\xff\xff", b""]),
    "wide": (decimal(30, 9), [Decimal("167.41"), Decimal("12345678.123456789")]),
    "bytes": ("bytes", [b"SPY", b"\xff"]),
    "enum": ({"type": "enum", "symbols": ["BUY", "SELL"]}, ["BUY", "SELL"]),
    "array": ({"type": "array", "items": "string"}, [[], ["F"]]),
    "date": ({"type": "int", "logicalType": "date"}, [15985, 2**30]),
}
USUAL_TYPES = {"timestamp": ["millis", "micros", "long"], "symbol": ["string"], "price": ["double", "money", "float"]}


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(registry_module, "_GRACE_SECONDS", 0)
    with serving(Registry()) as registry:
        yield registry


def decoded(decoder, values):
    result = decoder.decode([SimpleNamespace(value=value, headers=()) for value in values])
    ticks, columns = result.ticks, {}
    for field in TICK_FIELDS[2:]:
        blank = np.nan if field in ("price", "size", "bid", "ask") else 0
        column = np.full(len(ticks), blank) if getattr(ticks, field) is None else getattr(ticks, field)
        # The text of a float tells every bit of it, and the sign of a zero.
        columns[field] = list(map(repr, column.tolist()))
    columns |= {"time": ticks.time.tolist(), "symbol": [ticks.names[symbol] for symbol in ticks.symbol]}
    return columns | {"positions": result.positions.tolist(), "rejections": result.rejections}


@pytest.fixture
def scanned(monkeypatch):
    """Checks that the scanners change nothing, and gives the share of the messages that they read."""

    def check(values, url=None, **settings):
        decoder, left = RecordDecoder(KafkaSettings(schema_registry=url), InputSettings(**settings)), []
        monkeypatch.setattr(decoding, "_FEWEST_BYTES", math.inf)
        expected, each = decoded(decoder, values), decoder._decode_each
        monkeypatch.setattr(decoding, "_FEWEST_BYTES", 0)
        monkeypatch.setattr(decoder, "_decode_each", lambda records: left.extend(records) or each(records))
        for name, column in decoded(decoder, values).items():
            assert column == expected[name], name
        return 1 - len(left) / len(values)

    return check


def damaged(random, value, first=0):
    at, content = random.randrange(first, len(value) + 1), bytearray(value)
    byte = bytes([random.choice([*b'\0\1\x7f\x80\xff"\\{}[],:.-0e \n', random.randrange(256)])])
    content[at : random.choice([at, at + 1, at + 1, len(value)])] = random.choice([b"", byte, byte])
    return bytes(content)


def json_tick(random, oddness, names=None):
    price = round(random.lognormvariate(3, 4), random.randrange(20))
    fields = {"timestamp": random.choice(STAMPS), "symbol": random.choice(['"SPY"', '"IBM"', "7203"])}
    fields |= random.choice([{"price": price}, {"price": f'"{price:.8f}"'}, {"bid": price, "ask": 2 * price}])
    lesser = {"size": 100, "side": '"S"', "trade_id": random.getrandbits(40), "conditions": '"@F"', "venue": "null"}
    pairs = [*fields.items(), *random.sample(sorted(lesser.items()), random.randrange(4))]
    if random.random() < oddness:
        name = random.choice([*TICK_FIELDS, "venue", "pric\\u0065", "prices", ""])
        pairs = [pair for pair in pairs if pair[0] != name or random.random() < 0.2] + [(name, random.choice(ODD))]
    random.shuffle(pairs)
    space = random.choice(["", "", " ", "\n\t"])
    members = (f'"{(names or {}).get(name, name)}"{space}:{space}{value}' for name, value in pairs)
    return f"{{{space}{','.join(members)}}}".encode()


def test_usual_json_is_all_scanned_alone_or_on_lines_and_under_any_names(scanned):
    random, names = Random(0), {"timestamp": "T", "symbol": "price", "price": "prix_€"}
    lines = [b"\r\n".join(json_tick(random, 0) for _ in range(random.randint(1, 3))) for _ in range(1000)]
    assert scanned(lines + [line + b"\n" for line in lines[:9]], timezone="America/New_York") == 1
    assert 0 < scanned([json_tick(random, 0, names) for _ in range(200)], fields=names, timezone="UTC") < 1
    names["price"] = "p"
    assert scanned([json_tick(random, 0, names) for _ in range(200)], fields=names, timezone="UTC") == 1


@pytest.mark.parametrize("seed", range(2))
def test_odd_and_damaged_json_gives_what_it_gives_unscanned(scanned, seed):
    random = Random(seed)
    values = [json_tick(random, 1) for _ in range(6000)]
    values += [damaged(random, json_tick(random, 0)) for _ in range(4000)]
    for between in (b"\n", b"\n\n", b"", b" ", b",", b"\r"):
        values += [between.join(json_tick(random, 0.2) for _ in range(3)) for _ in range(100)]
    # Two halves of a tick lie side by side in the buffer.
    values += [None, b"", b" ", b"{}", b"[%s]" % json_tick(random, 0), values[-1][:20], values[-1][20:]]
    assert 0.1 < scanned(values, timezone="UTC" if seed else None) < 0.9


def test_a_message_of_many_tiny_ticks_is_read_though_the_columns_are_too_short_for_it(scanned):
    scanned([b'{"t":1381152600,"s":1,"p":1}\n' * 100] * 3, fields={"timestamp": "t", "symbol": "s", "price": "p"})


def avro_messages(random, registry, oddness, count=40):
    """Of a new schema."""
    names = [*USUAL_TYPES, *random.sample([*TICK_FIELDS[3:], "venue", "note"], random.randrange(5) if oddness else 0)]
    fields, choices = [], {}
    for name in random.sample(names, len(names)):
        kind = random.choice(list(AVRO_TYPES) if random.random() < oddness else USUAL_TYPES.get(name, list(AVRO_TYPES)))
        schema, choices[name] = AVRO_TYPES[kind]
        schema = schema | {"name": f"Of_{name}"} if kind == "enum" else schema
        if kind != "null" and random.random() < 0.4:
            schema, choices[name] = random.sample(["null", schema], 2), [*choices[name], None]
        fields.append({"name": name, "type": schema})
        if random.random() < 0.1:
            fields[-1] |= {"name": f"new_{name}", "aliases": [name, *random.sample(names, bool(oddness))]}
        choices[fields[-1]["name"]] = choices.pop(name)
    schema = {"type": "record", "name": "Tick", "fields": fields}
    prefix, values = registry.add(schema), []
    for _ in range(count):
        tick = {name: random.choice(each) if random.random() < oddness else each[0] for name, each in choices.items()}
        fastavro.schemaless_writer(stream := io.BytesIO(), schema, tick)
        values.append(prefix + stream.getvalue())
    return values


def test_usual_avro_and_json_are_all_scanned_in_order_while_the_schema_changes(scanned, registry):
    random, framing = Random(0), registry.add({}, "JSON")
    values = [value for _ in range(20) for value in avro_messages(random, registry, 0, 10)]
    values += [prefix + json_tick(random, 0) for prefix in (b"", framing) * 20]
    random.shuffle(values)
    assert scanned(values, registry.url, timezone="UTC") == 1


@pytest.mark.parametrize("seed", range(2))
def test_odd_and_damaged_avro_gives_what_it_gives_unscanned(scanned, registry, seed):
    random = Random(seed)
    values = [value for _ in range(90) for value in avro_messages(random, registry, 0.2)]
    values += [damaged(random, value, 5) for value in values] + [b"\0\0\0\1\0x", b"\0\0\0", None]
    values += [registry.add('"string"') + tail for tail in (b"", b"\2x")]
    random.shuffle(values)
    assert 0.1 < scanned(values, registry.url) < 0.9


def test_a_registry_that_fails_pauses_a_scanned_run_too(registry):
    values = avro_messages(Random(0), registry, 0, 1000)
    registry.failure = (503, "")
    with pytest.raises(DecoderUnavailableError, match="status 503"):
        decoded(RecordDecoder(KafkaSettings(schema_registry=registry.url), InputSettings()), values)

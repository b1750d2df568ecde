"""Against a real schema registry, with bytes that Confluent's serializers wrote."""

import json

import pytest

from connectors.input_settings import InputSettings
from connectors.kafka.progress import END, progress_headers
from tests.broker.apicurio import produce, running_registry
from tests.broker.services import Registry, serving
from tests.broker.site import market
from tests.support import program, tailwatch


@pytest.fixture(scope="module")
def registry():
    program("java")
    program("mvn")
    with running_registry() as url:
        yield url


@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
def test_each_format_gives_the_bytes_of_plain_json_through_a_change_of_schema(site, registry, kind):
    rows = [{"timestamp": time, "symbol": symbol, "price": price, "size": 100} for time, symbol, price in market(4)]
    produce(site.configure(tick_partitions=1, schema_registry=registry), kind, rows)
    with site.following() as us:
        us.wait_for_close(4)
    file = site.directory / "ticks.jsonl"
    file.write_text("\n".join(map(json.dumps, rows)))
    assert site.published() == site.replayed(file)
    assert not site.messages("rejected")


def test_avro_without_a_registry_is_named_in_the_log_and_by_the_check(site, registry, caplog):
    rows = [{"timestamp": time, "symbol": symbol, "price": price, "size": 100} for time, symbol, price in market(1)]
    produce(site.configure(tick_partitions=1, schema_registry=registry), "avro", rows)
    shown = tailwatch("check", site.path, "--connect").stdout
    assert f"hold {len(rows)} ticks (Avro with schema" in shown
    assert f"the latest is {rows[-1]['symbol']} at {rows[-1]['price']}, 2023-11-14T22:00:3" in shown
    with site.configure().following() as us:
        us.wait_until(lambda: len(site.messages("rejected")) == len(rows))
    for text in (site.messages("rejected")[0]["detail"], caplog.text):
        assert "Avro, Protobuf or JSON in Confluent's framing" in text
        assert "set `schema_registry`" in text


def test_a_book_waits_for_its_registry_and_reads_symbols_and_times_from_the_records(site, caplog):
    with serving(Registry()) as mock:
        prefix, mock.failure = mock.add({}, "JSON"), (503, "")
        site.configure(tick_partitions=1, schema_registry=mock.url).create_topics()
        with site.cluster.producer() as producer:
            for time, symbol, price in (ticks := market(3)):
                value = prefix + json.dumps({"data": {"p": price}}).encode()
                producer.send(site.topic("ticks"), value, symbol.encode(), timestamp_ms=time // 10**6)
            producer.send(site.topic("ticks"), b"", headers=progress_headers(END))
            producer.flush()
        expected = site.replayed(site.file(ticks))
        fields = {"symbol": "$key", "timestamp": "$timestamp", "price": "data.p"}
        site.config = site.config.model_copy(update={"input": InputSettings(fields=fields)})
        with site.following() as us:
            us.wait_until(lambda: "gave status 503" in caplog.text)
            assert us.committed == 0
            mock.failure = None
            us.wait_for_close(3)
    assert site.published() == expected
    assert not site.messages("rejected")

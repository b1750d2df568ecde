"""The files of one released book, and what can be read off them without Tailwatch's own code.

tailwatch.toml     the configuration
<book>.state[.xz]  what `replay --state` saved
ticks.csv.gz       the ticks of the next `CLOSES` closes, and the first few of the one after
events.jsonl       positions and a split, from before the save to after it
topics.json.xz     the input and state topics of a daemon that went on from that state through those ticks
later.csv.gz       the ticks that follow, until the refits that were under way have been adopted
said.json.xz       the risk and covariance messages that the release published for all of these
"""

import json
import lzma
import os
import struct
import tomllib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from kafka import KafkaProducer
from prometheus_client.parser import text_string_to_metric_families

CLOSES = 6
REFIT_DELAY = 14
"""So long that no refit is adopted in the closes that are compared: a fit's result depends on the processor."""
TRADER = "trader"
"""The one portfolio whose positions events change."""

_JSON_LENGTH = struct.Struct("<46xQ")
"""In a state file, after the magic line, the checksum and the version."""


@dataclass(frozen=True)
class ReleasedBook:
    directory: Path

    @property
    def books(self):
        return tomllib.loads((self.directory / "tailwatch.toml").read_text())["books"]

    @property
    def name(self):
        return next(iter(self.books))

    @property
    def state(self):
        plain = self.directory / f"{self.name}.state"
        return plain.read_bytes() if plain.exists() else lzma.decompress(plain.with_suffix(".state.xz").read_bytes())

    @property
    def kafka(self):
        """The saved offsets are by topic, so the names must be those that the release used."""
        prefix = f"released-{self.directory.parent.name}-{self.directory.name}"
        return {"topic_prefix": prefix, "tick_partitions": 1, "idle_after": "1h"}

    def read(self, name):
        return json.loads(lzma.decompress((self.directory / f"{name}.json.xz").read_bytes()))

    def replay(self, tailwatch, scratch, *ticks):
        """Resume a copy of the state with the command `tailwatch`. Gives the messages, and the state saved after."""
        state, events = scratch / "state" / f"{self.name}.state", self.directory / "events.jsonl"
        state.parent.mkdir(parents=True)
        state.write_bytes(self.state)
        keys = {"PUBLISH_MODELS": "true", "REFIT_DELAY": str(REFIT_DELAY)}
        tailwatch(
            "replay",
            *(self.directory / name for name in ("tailwatch.toml", *ticks)),
            *(["--events", events] if events.exists() else []),
            *["--state", state.parent, "--out", scratch / "out"],
            env=os.environ | {f"TAILWATCH_BOOKS__{self.name.upper()}__{key}": value for key, value in keys.items()},
        )
        lines = {topic: (scratch / "out" / f"{topic}.jsonl").read_text() for topic in ("risk", "covariance")}
        return {topic: list(map(json.loads, text.splitlines())) for topic, text in lines.items()}, state.read_bytes()


def saved_tree(content):
    """The JSON of a state file or of an entry in a state topic, without its arrays."""
    (length,) = _JSON_LENGTH.unpack_from(content)
    return json.loads(content[_JSON_LENGTH.size :][:length])["tree"]


def saved_models(content):
    """What each model has learned, by portfolio and name. A model of the whole book has the portfolio None."""
    book = saved_tree(content)["book"]
    owners = {None: book, **book["portfolios"]}
    return {(owner, name): learning for owner, one in owners.items() for name, learning in one["learners"].items()}


def saved_refits(content):
    """By model, over all portfolios, as the metric counts them."""
    counts = Counter()
    for (_, name), learning in saved_models(content).items():
        counts[name] += learning["refits"]
    return counts


def samples(exposition, name):
    families = text_string_to_metric_families(exposition)
    return [sample for family in families for sample in family.samples if sample.name == name]


def as_text(record):
    """A Kafka record for JSON. Latin-1 gives each byte a character."""
    key, value = (None if part is None else part.decode("latin-1") for part in (record.key, record.value))
    return {"key": key, "value": value, "headers": [(name, part.decode("latin-1")) for name, part in record.headers]}


def produce(address, topic, records):
    """Append what `as_text` gave, in order."""
    producer = KafkaProducer(bootstrap_servers=address)
    try:
        for record in records:
            key, value = (None if record[part] is None else record[part].encode("latin-1") for part in ("key", "value"))
            headers = [(name, part.encode("latin-1")) for name, part in record["headers"]]
            producer.send(topic, key=key, value=value, headers=headers, partition=0).get(60)
    finally:
        producer.close()

"""What the manual gives to those downstream of the daemon."""

import json
import re
import subprocess
import sys

import numpy as np

from connectors.kafka.produce.publishing import records
from connectors.kafka.settings import KafkaSettings
from tests.broker.site import book
from tests.manual import run_examples
from tests.monitor.status.closes import close_of, configuration
from tests.support import ROOT, TAILWATCH


def test_the_example_consumer_prints_the_var_of_a_simulated_feed(site):
    site.configure({"simulated": book()}).create_topics()
    consumer = [
        sys.executable,
        ROOT / "examples" / "consumer.py",
        site.config.kafka.bootstrap_servers,
        site.topic("risk"),
    ]
    with (
        site.following("simulated") as following,
        subprocess.Popen([*TAILWATCH, "demo", "--feed", site.path]) as feed,
        subprocess.Popen(consumer, stdout=subprocess.PIPE, text=True) as reader,
    ):
        try:
            following.wait_for_close(10)
            line = reader.stdout.readline()
        finally:
            feed.kill()
            reader.kill()
    first = next(message for message in site.messages("risk") if message["risk"])
    var = next(row["var"] for row in first["risk"] if row["model"] == "pool")
    assert re.fullmatch(rf"{first['as_of']} simulated/desk warming_up: 95% VaR over 1 is {var:,.0f}\n", line)


def test_the_manuals_reader_joins_a_split_matrix():
    small, large = (close_of(configuration(symbols=[f"S{n}" for n in range(size)])).realized for size in (2, 100))
    parts = [json.loads(record.value) for record in records([large, small], KafkaSettings(max_message_bytes=16_384))]
    assert len(parts) > 3
    for matrix, size in zip(run_examples("reference/messages.md").matrices(parts), (100, 2), strict=True):
        deviations = np.arange(1, size + 1) / 100
        np.testing.assert_allclose(matrix / np.outer(deviations, deviations), 0.25 + 0.75 * np.eye(size))

"""The daemon on 2.8 million real trades, undisturbed and through failures. See docs/evidence/recovery.md.

python -m benchmarks.recovery [undisturbed] [kills] [broker] [workers] [move] [soak]
"""

import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet
from kafka import TopicPartition

from connectors.kafka.state_log import StateLog
from connectors.times import DAY
from monitor.offline.feed import send
from monitor.offline.inputs import Inputs
from tests.broker import trials
from tests.broker.server import Broker, java, running_broker
from tests.broker.site import OUTPUTS, Site, temporary_site
from tests.support import SHARED, tailwatch

TRADES = SHARED / "data" / "trades_us4_2013-10.csv.gz"
CLOSES = 65
BOOK = {
    "symbols": ["SPY", "AIG", "BAC", "IBM"],
    "calendar": "XNYS",
    "interval": "30m",
    "models": ["ewma", "dcc", "caw", "wmsv"],
    "portfolios": {"desk": {"exposures": {"SPY": 1e6, "BAC": -5e5}}},
}
KILLS = {"poll": 3, "before-close": 4, "sent": 18, "before-commit": 4, "after-commit": 3}
"""The steps at which a process may be killed, each with the most times that it gets there first."""


def undisturbed(site: Site, broker: Broker) -> str:
    tailwatch("feed", site.path, TRADES)
    daemon = site.start()
    trials.wait_for_close(daemon, CLOSES, seconds=900)
    _equals_replay(site)
    assert trials.console_consumer(site, "risk", CLOSES) == _replay["risk"]
    assert trials.shows_the_last_value_at_risk(daemon, site)
    return f"{CLOSES} closes equal to the replay's; peak memory {daemon.megabytes():.0f} MB"


def kills(site: Site, broker: Broker) -> str:
    chance = random.Random(1)
    steps = chance.choices(list(KILLS), k=20)
    with ThreadPoolExecutor(1) as thread:
        feeding = thread.submit(tailwatch, "feed", site.path, TRADES, "--speed", 2000)
        for step in steps:
            daemon = site.start(step, chance.randint(1, KILLS[step]), "SIGKILL")
            assert daemon.process.wait(900) == -signal.SIGKILL, daemon.log.read_text()
        feeding.result()
    last = site.start()
    trials.wait_for_close(last, CLOSES, seconds=900)
    _equals_replay(site)
    inside, reached = sum(step in ("sent", "before-commit") for step in steps), last.wait_for("took up")["sequence"]
    return f"20 kills over the first {reached} closes, {inside} inside a transaction; output equal"


def broker_kills(site: Site, broker: Broker) -> str:
    site.feed(TRADES)
    for request_sent in (False, True):
        daemon = site.start("before-commit", 20, "SIGSTOP")
        trials.kill_broker_in_commit(broker, daemon, request_sent=request_sent)
        reached = daemon.wait_for("closed")["sequence"]
        trials.wait_for_close(daemon, CLOSES if request_sent else reached + 1, seconds=900)
        assert daemon.stop() == 0
    _equals_replay(site)
    return "killed once before and once after the commit request was sent; output equal"


def workers(site: Site, broker: Broker) -> str:
    books = {f"book{number}": BOOK | {"horizons": [1, number + 2]} for number in range(6)}
    site.configure(books, session_timeout="10s", idle_after="5s")
    files = _three_parts(site)
    takeover = trials.lose_two_of_three_workers(site, files, [26, 39, CLOSES])
    assert site.published() == site.replayed(*files)
    return f"output equal; takeover {takeover:.1f} s after the kill"


def move(site: Site, broker: Broker) -> str:
    """Two days on one cluster; the second has the last three, and Kafka's own tool reads the lag there."""
    files, backup = _three_parts(site), site.directory / "us.backup"
    site.feed(files[0])
    trials.wait_for_close(daemon := site.start(), 26, seconds=900)
    assert daemon.stop() == 0
    tailwatch("state", "export", site.path, "us", backup)
    with running_broker() as other, temporary_site(other) as second:
        tailwatch("state", "import", second.configure({"us": BOOK}).path, "us", backup)
        second.feed(files[1])
        trials.wait_for_close(daemon := second.start(), 39, seconds=900)
        daemon.wait_until(lambda: _lag(second) == 0)
        assert daemon.stop() == 0
        before = _records(second)
        second.feed(files[2])
        waiting = _records(second) - before
        assert _lag(second) == waiting > 0
        trials.wait_for_close(second.start(), CLOSES, seconds=900)
        first, then = site.published(), second.published()
        assert {stream: first[stream] + then[stream] for stream in first} == site.replayed(*files)
    return (
        f"output of the two clusters equal to the replay's; `kafka-consumer-groups` showed a lag of 0, then {waiting:,}"
    )


def _three_parts(site: Site) -> list[Path]:
    """Files that end at closes 26, 39 and 65."""
    table = pyarrow.csv.read_csv(TRADES)
    day = pyarrow.compute.day(table["timestamp"]).to_numpy()
    files = [site.directory / f"{part}.parquet" for part in range(3)]
    for file, rows in zip(files, (day <= 8, day == 9, day >= 10), strict=True):
        pyarrow.parquet.write_table(table.filter(rows), file)
    return files


def _records(site: Site) -> int:
    with site.cluster.consumer() as consumer:
        partitions = [TopicPartition(site.topic("ticks"), n) for n in range(site.config.kafka.tick_partitions)]
        return sum(site.cluster.offsets(consumer.end_offsets, partitions).values())


def _lag(site: Site) -> int | None:
    kafka = site.config.kafka
    options = ["--bootstrap-server", kafka.bootstrap_servers, "--describe", "--group", f"{kafka.topic_prefix}.us"]
    command = java("org.apache.kafka.tools.consumer.group.ConsumerGroupCommand", *options)
    lines = subprocess.run(command, capture_output=True, text=True, timeout=180).stdout.splitlines()
    lags = [int(line.split()[5]) for line in lines if line.startswith(kafka.topic_prefix)]
    return sum(lags) if lags else None


def soak(site: Site, broker: Broker) -> str:
    """The week ten times over, in quarter hours, with windows that are full after the third."""
    windows = {"window": 300, "refit_every": 130, "backtest_window": 100, "pool": {"window": 100}}
    site.configure({"us": BOOK | {"interval": "15m"} | windows})
    daemon, inputs, memory, state = site.start(), Inputs([TRADES]), [], []
    # Whole weeks of New York summer time without a holiday.
    for number, weeks in enumerate([-24, -23, -22, -21, -20, -18, -17, -16, -15, -13], 1):
        shift = 7 * weeks * DAY
        moved = (
            replace(
                each,
                ticks=replace(each.ticks, time=each.ticks.time + shift),
                watermark=int(each.ticks.time[-1]) + shift,
            )
            for each in inputs.batches()
            if len(each.ticks)
        )
        send(site.config, moved)
        trials.wait_for_close(daemon, 2 * CLOSES * number, seconds=1800)
        memory.append(daemon.megabytes("VmRSS"))
        entries = StateLog(site.cluster, site.topic("us")).read()
        state.append(len(entries[max(entries, key=lambda name: (name.startswith("snap"), len(name), name))]) / 1e6)
    return f"by week, memory {_series(memory, 0)} MB; the snapshot {_series(state, 2)} MB"


_replay: dict[str, list[bytes]] = {}


def _equals_replay(site: Site) -> None:
    if not _replay:
        tailwatch("replay", site.path, TRADES, "--out", site.directory)
        _replay.update({role: (site.directory / f"{role}.jsonl").read_bytes().splitlines() for role in OUTPUTS})
    assert len(_replay["risk"]) == CLOSES
    assert {role: [record.value for record in site.records(role)] for role in OUTPUTS} == _replay


def _series(values: list[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


TRIALS = {
    "undisturbed": undisturbed,
    "kills": kills,
    "broker": broker_kills,
    "workers": workers,
    "move": move,
    "soak": soak,
}

if __name__ == "__main__":
    print("| Trial | Result |\n|---|---|")
    with running_broker() as running:
        for name in sys.argv[1:] or TRIALS:
            with temporary_site(running) as fresh:
                print(f"| `{name}` | {TRIALS[name](fresh.configure({'us': BOOK}), running)} |", flush=True)

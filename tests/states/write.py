"""Has a release write the states that every later version must resume.

    git worktree add ../released TAG
    python -m tests.states.write ../released VERSION

Only the `tailwatch` commands run from that checkout. It needs Java and Maven, for Apache Kafka. Run it once for each
release that changes what is saved, after adding any new model below. Never change or delete what it wrote.
"""

import json
import lzma
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from kafka import KafkaConsumer, TopicPartition

from filters.registry import MODELS
from tests.broker.daemons import wait_until
from tests.broker.server import running_broker
from tests.broker.site import toml
from tests.states.stored import CLOSES, REFIT_DELAY, TRADER, ReleasedBook, as_text, saved_models, saved_tree
from tests.support import TAILWATCH

SAVED = 330
"""Closes before the state is saved: enough for every model to be live."""
TAKEN = SAVED + CLOSES
"""Closes before the topics are copied."""
LAST = TAKEN + REFIT_DELAY
SPLIT = TAKEN - 1


@dataclass(frozen=True)
class Market:
    book: str
    keys: dict
    starts: pd.DatetimeIndex
    """Of trading, in each interval."""
    length: pd.Timedelta
    ticks: int
    """Of each symbol in an interval."""
    volatility: float


VARIANTS = {
    "slow-ewma": {"model": "ewma", "decay": 0.995, "tails": "normal"},
    "gjr-dcc": {"model": "dcc", "margins": "gjr", "draws": 300},
    "long-caw": {"model": "rebekk", "order": [2, 1]},
    "garch-x": {"model": "garch", "covariate": ["covariate"], "distribution": "student-t"},
}
"""Options are part of a model's identity in saved state."""

MARKETS = {
    "intraday": Market(
        "us",
        {
            "symbols": ["AAA", "BBB", "CCC"],
            "interval": "1m",
            "sampling": "5s",
            "models": [*(name for name in MODELS if name != "three-phase"), *VARIANTS],
            # It has no distribution of its own, and a fixed one leaves its VaR to its variance alone.
            "options": VARIANTS | {"intraday-spline-garch": {"tails": "normal"}},
            "covariates": {"covariate": {"symbol": "BBB"}},
        },
        pd.date_range("2023-11-14 08:00Z", periods=LAST, freq="1min"),
        pd.Timedelta("1min"),
        24,
        1e-3,
    ),
    "daily": Market(
        "world",
        {"symbols": ["AAA", "CCC"], "calendar": "Mon-Fri 06:00-22:00 UTC", "models": ["three-phase", "ewma", "gjr"]},
        pd.date_range("2022-01-03 06:30Z", periods=LAST, freq="B"),
        pd.Timedelta("15h"),
        120,
        1e-2,
    ),
}
COMMON = {
    "estimator": "sampled",
    "horizons": [1, 3],
    "window": 300,
    "refit_every": 100,
    "refit_delay": REFIT_DELAY,
    "publish_models": True,
    "portfolios": {
        "desk": {"exposures": {"AAA": 1e6, "CCC": -5e5}, "var_limit": 5e4},
        "fund": {"quantities": {"AAA": 300, "CCC": 1000}},
        TRADER: {"quantities": {"AAA": 2000, "CCC": 500}},
    },
}


def simulated_ticks(market):
    """Correlated prices with clustered volatility. `close` is the number of the close that takes a tick in."""
    random, symbols = np.random.default_rng(1), market.keys["symbols"]
    shape = (len(market.starts), market.ticks, len(symbols))
    memory = 0.95 ** np.arange(shape[0])
    mood = np.exp([np.convolve(random.normal(0, 0.12, shape[0]), memory)[: shape[0]] for _ in range(len(symbols) + 1)])
    moves = 0.7 * mood[0, :, None, None] * random.standard_normal((*shape[:2], 1))
    moves = moves + 0.7 * mood[1:].T[:, None] * random.standard_normal(shape)
    paths = np.cumsum(moves.reshape(-1, len(symbols)), axis=0) * market.volatility / np.sqrt(market.ticks)
    interval, step, symbol = (index.ravel() for index in np.indices(shape))
    within = (step + random.uniform(0.1, 0.9, len(step))) / market.ticks
    ticks = pd.DataFrame(
        {
            "close": interval + 1,
            "timestamp": (market.starts[interval] + pd.to_timedelta(within * market.length.value)).round("ms"),
            "symbol": np.array(symbols)[symbol],
            "price": 100 * np.exp(paths.ravel()),
            "size": 100 * random.geometric(0.4, len(step)),
            "side": np.where(moves.ravel() + random.standard_normal(len(step)) > 0, "buy", "sell"),
        }
    )
    ticks.loc[(ticks["close"] >= SPLIT) & (ticks["symbol"] == "CCC"), "price"] /= 2
    return ticks.round({"price": 4}).sort_values("timestamp")


def events(market):
    """Trades just before the save, between the snapshot and the copy, and dated after the copy; and a split."""

    def trade(close, **quantities):
        time = market.starts[close - 1] + market.length / 2
        return {"type": "positions", "timestamp": time.isoformat(), "portfolio": TRADER, "quantities": quantities}

    time = market.starts[SPLIT - 1] + pd.Timedelta("1ms")
    split = {"type": "split", "timestamp": time.isoformat(), "symbol": "CCC", "ratio": 2}
    return [trade(SAVED, CCC=-1500), trade(SPLIT - 1, AAA=800), split, trade(TAKEN + 2, AAA=-400)]


def write_state(release, book, market, scratch):
    ticks = simulated_ticks(market)
    close = ticks.pop("close")
    taken = (close <= TAKEN) | ((close == TAKEN + 1) & (ticks.groupby(close).cumcount() < 6))
    ticks[(close > SAVED) & taken].to_csv(book.directory / "ticks.csv.gz", index=False)
    ticks[~taken].to_csv(book.directory / "later.csv.gz", index=False)
    (book.directory / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events(market)))
    keys = market.keys | COMMON
    lines = [f"[books.{market.book}]", *(f"{key} = {toml(value)}" for key, value in keys.items())]
    (book.directory / "tailwatch.toml").write_text("\n".join(lines) + "\n")

    # Refits are adopted promptly until just before the save, so that none falls due soon after it.
    for delay, part in ((1, close < SAVED), (REFIT_DELAY, close == SAVED)):
        ticks[part].to_csv(scratch / "part.csv", index=False)
        config = configuration(scratch, books={market.book: keys | {"refit_delay": delay}})
        inputs = [scratch / "part.csv", "--events", book.directory / "events.jsonl"]
        run(release, "replay", config, *inputs, "--state", scratch / "saved", "--out", scratch / "past")
    state = (scratch / "saved" / f"{market.book}.state").read_bytes()
    assert saved_tree(state)["book"]["sequence"] == SAVED
    assert all(learning["state"] for learning in saved_models(state).values()), "a model is not live"
    assert any(learning["refit"] for learning in saved_models(state).values()), "no refit is under way"
    (book.directory / f"{market.book}.state.xz").write_bytes(lzma.compress(state))


def write_said(release, book, scratch, *ticks):
    said, _ = book.replay(partial(run, release), scratch, *ticks)
    store(book, "said", said)


def write_topics(release, book, address, scratch):
    kafka = book.kafka | {"bootstrap_servers": address}
    books = {book.name: book.books[book.name] | {"initial_state": str(scratch / "saved")}}
    config = configuration(scratch, kafka=kafka, http={"listen": "127.0.0.1:0"}, books=books)
    inputs = [book.directory / "ticks.csv.gz", "--events", book.directory / "events.jsonl"]
    run(release, "feed", config, *inputs, "--keep-open")

    def records(role):
        return committed(address, f"{kafka['topic_prefix']}.{role}")

    with running_daemon(release, config):
        wait_until(lambda: len(records("realized")) == CLOSES, 600)
    topics = {role: records(role) for role in ("ticks", "events", f"state.{book.name}")}
    for role in ("ticks", "events"):
        assert [record.offset for record in topics[role]] == list(range(len(topics[role])))
    entries = [record.key.decode().split("/") for record in topics[f"state.{book.name}"]]
    newest = max(int(entry[1]) for entry in entries if entry[0] == "snapshot")
    assert newest < SPLIT - 1, "a slow close brought a snapshot after the events; run this again on a quiet machine"
    store(book, "topics", {role.partition(".")[0]: list(map(as_text, found)) for role, found in topics.items()})


def committed(address, topic):
    partition = TopicPartition(topic, 0)
    consumer = KafkaConsumer(bootstrap_servers=address, isolation_level="read_committed")
    try:
        consumer.assign([partition])
        consumer.seek_to_beginning()
        end, records = consumer.end_offsets([partition])[partition], []
        while consumer.position(partition) < end:
            records += consumer.poll(timeout_ms=200).get(partition, [])
        return records
    finally:
        consumer.close()


def configuration(scratch, **tables):
    path = scratch / "tailwatch.toml"
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in tables.items()))
    return path


def store(book, name, content):
    (book.directory / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(content).encode()))


def start(release, *arguments, env=os.environ):
    return subprocess.Popen([*TAILWATCH, *map(str, arguments)], cwd=release, env={**env, "PYTHONPATH": str(release)})


def run(release, *arguments, **options):
    if start(release, *arguments, **options).wait():
        sys.exit(f"`tailwatch {arguments[0]}` failed")


@contextmanager
def running_daemon(release, config):
    with start(release, "run", config) as process:
        try:
            yield
        finally:
            process.kill()


def main(checkout, version):
    release = Path(checkout).resolve()
    for name, market in MARKETS.items():
        book = ReleasedBook(Path(__file__).resolve().parent / version / name)
        book.directory.mkdir(parents=True)
        with TemporaryDirectory() as scratch:
            write_state(release, book, market, Path(scratch))
            write_said(release, book, Path(scratch), "ticks.csv.gz", "later.csv.gz")
            with running_broker() as broker:
                write_topics(release, book, broker.address, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])

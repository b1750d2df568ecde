"""Kafka for live figures: fills the moment they are written, and messages out at least once, with no transaction.

Neither may hold up a book. Each has a thread and a client of its own, and outlives any failure.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from queue import Empty, SimpleQueue

from kafka import TopicPartition

from connectors.input_settings import InputSettings
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.consume.partitions import read_event
from connectors.kafka.produce.publishing import records
from connectors.kafka.produce.writing import Writer
from connectors.kafka.topics import topic
from connectors.schema.events import BadFill, Fill
from connectors.schema.messages import LimitMessage, LiveMessage

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.1
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1.0, 30.0
_MOST_WAITING = 20_000


class LiveTopics:
    def __init__(self, cluster: Cluster, settings: InputSettings) -> None:
        self._cluster, self._settings = cluster, settings
        self._outbox: SimpleQueue[LiveMessage | LimitMessage] = SimpleQueue()

    def start(self, on_fill: Callable[[Fill | BadFill], None], stop: threading.Event) -> None:
        """Until `stop` is set."""
        waiting: list[LiveMessage | LimitMessage] = []
        works = {"read fills early": lambda: self._read(on_fill, stop), "publish": lambda: self._write(waiting, stop)}
        for what, work in works.items():
            threading.Thread(target=_persist, args=(what, work, stop), name=f"live: {what}", daemon=True).start()

    def publish(self, messages: Iterable[LiveMessage | LimitMessage]) -> None:
        for message in messages:
            self._outbox.put(message)

    def _read(self, on_fill: Callable[[Fill | BadFill], None], stop: threading.Event) -> None:
        """From the end of the topic. What this misses, the book's own reader hands on a moment later.

        Bad fills come this way too, so that a correction cannot overtake the fill that it mends.
        """
        name = topic(self._cluster.settings, "events")
        with self._cluster.consumer(fetch_max_wait_ms=500, auto_offset_reset="latest") as consumer:
            numbers = self._cluster.within_deadline(lambda: consumer.partitions_for_topic(name))
            consumer.assign([TopicPartition(name, number) for number in numbers])
            while not stop.is_set():
                for batch in consumer.poll(timeout_ms=1000 * _WAIT_SECONDS).values():
                    for record in batch:
                        event = read_event(record.value or b"", self._settings, self._cluster.settings)
                        if isinstance(event, Fill | BadFill):
                            on_fill(event)

    def _write(self, waiting: list[LiveMessage | LimitMessage], stop: threading.Event) -> None:
        """A message leaves `waiting` only once the brokers hold it, or a later one says all that it did."""
        self._collect(waiting, 0.0)
        waiting[:] = _thinned(waiting)
        with self._cluster.producer(linger_ms=0) as producer:
            writer = Writer(self._cluster, producer)
            while not stop.is_set() or waiting or not self._outbox.empty():
                self._collect(waiting, _WAIT_SECONDS)
                if len(waiting) > _MOST_WAITING:
                    waiting[:] = _thinned(waiting)
                if waiting:
                    writer.write(records(waiting, self._cluster.settings))
                    waiting.clear()

    def _collect(self, waiting: list[LiveMessage | LimitMessage], seconds: float) -> None:
        try:
            waiting.append(self._outbox.get(timeout=0 if waiting else seconds))
            while True:
                waiting.append(self._outbox.get_nowait())
        except Empty:
            pass


def _thinned(messages: list[LiveMessage | LimitMessage]) -> list[LiveMessage | LimitMessage]:
    """The last figure of each portfolio, and every change of a limit; beyond a bound, the last of each limit."""
    changes = [message for message in messages if isinstance(message, LimitMessage)]
    if len(changes) > _MOST_WAITING:
        changes = list({(change.key, change.name): change for change in changes}.values())
    return [*changes, *{message.key: message for message in messages if isinstance(message, LiveMessage)}.values()]


def _persist(what: str, work: Callable[[], None], stop: threading.Event) -> None:
    pause, last = _RETRY_SECONDS, None
    while not stop.is_set():
        started = time.monotonic()
        try:
            work()
        except Exception as error:
            if time.monotonic() - started > 4 * _LONGEST_RETRY_SECONDS:
                pause, last = _RETRY_SECONDS, None
            if type(error) is not last and not stop.is_set():
                log.warning("live figures cannot %s, and will try again; closes and metrics go on: %s", what, error)
            last = type(error)
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

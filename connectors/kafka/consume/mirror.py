"""Copies how far a book has read to a consumer group, for tools that show lag. Nothing ever reads it back."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from kafka.errors import KafkaError, NoError
from kafka.structs import OffsetAndMetadata

from connectors.errors import InputError
from connectors.kafka.client.cluster import Cluster, Offsets

log = logging.getLogger(__name__)

_EVERY_SECONDS, _RETRY_SECONDS = 2.0, 15.0
_RENEW_SECONDS = 3600.0
"""Offsets that are not committed again expire."""


@contextmanager
def mirroring(cluster: Cluster, book: str, offsets: Callable[[], Offsets]) -> Iterator[None]:
    """On a thread of its own, since no failure here may hold up the book."""
    group, stop = f"{cluster.settings.topic_prefix}.{book}", threading.Event()

    def run() -> None:
        pause, failures = _EVERY_SECONDS, 0
        while not stop.wait(pause):
            try:
                _mirror(cluster, group, offsets, stop)
            except (KafkaError, InputError, OSError) as error:
                pause, failures = _RETRY_SECONDS if failures else _EVERY_SECONDS, failures + 1
                if failures == 3:
                    log.warning("lag is not mirrored to the group %s: %s", group, error, extra={"book": book})

    threading.Thread(target=run, name=f"mirror {book}", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _mirror(cluster: Cluster, group: str, offsets: Callable[[], Offsets], stop: threading.Event) -> None:
    sent, renew = None, 0.0
    with cluster.admin() as admin:
        while not stop.is_set():
            if (read := offsets()) != sent or time.monotonic() > renew:
                commits = {address: OffsetAndMetadata(offset, "", -1) for address, offset in read.items()}
                for error in cluster.within_deadline(partial(admin.alter_group_offsets, group, commits)).values():
                    if error is not NoError:
                        raise error()
                sent, renew = read, time.monotonic() + _RENEW_SECONDS
            stop.wait(_EVERY_SECONDS)

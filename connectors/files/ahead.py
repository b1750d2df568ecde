"""Lets the stages of reading a file work at the same time. Arrow, NumPy and the codecs release the interpreter lock."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items and errors in the same order, each made on a second thread while the one before it is used.

    The thread starts only after the first, so a look at the start of a file reads no further.
    """
    yield from islice(items, 1)
    with ThreadPoolExecutor(1) as thread:
        following = thread.submit(next, items, None)
        while (item := following.result()) is not None:
            following = thread.submit(next, items, None)
            yield item

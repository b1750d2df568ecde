"""Shows how far a long task has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

hidden = False
"""In a process that shares its terminal with one that shows the bars."""


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal, under any others. With no `total` it only shows life."""
    if hidden or not sys.stderr.isatty():
        yield lambda amount: None
        return
    bars = _bars()
    task = bars.add_task(label, total=total)
    bars.start()
    try:
        yield lambda amount: bars.advance(task, amount)
    finally:
        if len(bars.tasks) == 1:
            bars.stop()
            _bars.cache_clear()
        bars.remove_task(task)


@cache
def _bars() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    return Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty(), refresh_per_second=4)

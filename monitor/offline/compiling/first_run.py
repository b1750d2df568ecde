"""While a first replay compiles the engine's kernels, other processes compile those of its models."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from itertools import count

from connectors.errors import InputError
from filters.kernel_cache import watching_misses
from monitor.config import Config
from monitor.engine.forecasting.plan import Plan, plan_book
from monitor.offline.compiling.rehearsals import rehearse, rehearse_backtests, rehearse_model
from monitor.offline.cores import usable_cores
from monitor.offline.inputs import Inputs
from monitor.offline.progress import progress_bar

_CAN_FORK = sys.platform == "linux"
_MOST_HELPERS = 4
_MOST_SYMBOLS = 12
_LONGEST_LIFE = 600
"""Seconds, should the replay be killed before it can end a helper."""


def model_rehearsals(plans: Iterable[Plan], measured: bool) -> dict[str, Callable[[], None]]:
    """One for each different model, in the order in which a book fits them."""
    found: dict[str, Callable[[], None]] = {}
    for plan in plans:
        symbols = min(len(plan.factors.names), _MOST_SYMBOLS)
        for spec in plan.specs:
            if measured or not spec.needs_measurements:
                found.setdefault(repr(spec.model), partial(rehearse_model, spec.name, spec.model, symbols, measured))
    return found


@contextmanager
def compiling_beside(config: Config, inputs: Inputs) -> Iterator[None]:
    """Helpers start on the other cores at the second kernel that is missing, when numba has set itself up.

    Once the replay has to wait for one of them, another takes its core.
    """
    numbers, relieved = count(1), False

    def start_helpers(most: int) -> None:
        with suppress(OSError, InputError):  # The replay does without helpers, and reports bad input itself.
            plans = [plan_book(name, book) for name, book in config.books.items()]
            measured = bool(inputs.realized) or not inputs.tabular
            rehearsals = [*model_rehearsals(plans, measured).values(), rehearse_backtests]
            for _ in range(min(usable_cores() - 1, len(rehearsals), most)):
                helpers.enter_context(_forked(rehearsals) if _CAN_FORK else _spawned(rehearsals))

    def missed(taken: bool) -> AbstractContextManager[object]:
        nonlocal relieved
        if (number := next(numbers)) == 2:
            start_helpers(_MOST_HELPERS)
        elif taken and number > 2 and not relieved:
            relieved = True
            start_helpers(1)
        return progress_bar(f"Compiling kernel {number}, for the first run only", None)

    with ExitStack() as helpers, watching_misses(missed):
        yield


@contextmanager
def _forked(rehearsals: Sequence[Callable[[], None]]) -> Iterator[None]:
    """It has the modules already. Should it hang on a lock of a thread that it lacks, the replay does its work."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        process = os.fork()
    if not process:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(_LONGEST_LIFE)
            logging.disable()
            rehearse(rehearsals)
        finally:
            os._exit(0)
    try:
        yield
    finally:
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


@contextmanager
def _spawned(rehearsals: Sequence[Callable[[], None]]) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", rehearse.__module__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment) as process:
        try:
            assert process.stdin
            process.stdin.write(pickle.dumps(rehearsals))
            yield
        finally:
            process.kill()

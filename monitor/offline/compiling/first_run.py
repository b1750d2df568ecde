"""While a first replay compiles the engine's kernels, other processes compile those of its models."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from itertools import count

from connectors.errors import InputError
from filters.kernel_cache import watching_misses
from monitor.engine.forecasting.plan import Plan
from monitor.offline.compiling.rehearsals import rehearse_backtests, rehearse_model
from monitor.offline.cores import usable_cores
from monitor.offline.progress import progress_bar

_MOST_HELPERS = 4
_MOST_SYMBOLS = 12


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
def compiling_beside(plans: Iterable[Plan], measured: Callable[[], bool]) -> Iterator[None]:
    """Nothing starts until a kernel is found missing. The helpers work from the last model back, to meet the replay."""
    owner, numbers = os.getpid(), count(1)

    def start_helpers() -> None:
        rehearsals = [*reversed(model_rehearsals(plans, measured()).values()), rehearse_backtests]
        share = min(usable_cores() - 1, len(rehearsals) - 1, _MOST_HELPERS)
        for first in range(share):
            helpers.enter_context(_helper(rehearsals[first::share]))

    def missed() -> AbstractContextManager[object]:
        if (number := next(numbers)) == 1 and os.getpid() == owner:
            with suppress(OSError, InputError):  # The replay does without helpers, and reports bad input itself.
                start_helpers()
        return progress_bar(f"Compiling kernel {number}, for the first run only", None)

    with ExitStack() as helpers, watching_misses(missed):
        yield


@contextmanager
def _helper(rehearsals: list[Callable[[], None]]) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", rehearse_model.__module__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment) as process:
        try:
            assert process.stdin
            process.stdin.write(pickle.dumps(rehearsals))
            yield
        finally:
            process.kill()

import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

pytest_plugins = ["tests.broker.fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# As the command does. By default the collector spends its time on the modules and on numba's compiler.
gc.set_threshold(100_000)

BROKERS = 3


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Under `--dist loadgroup`, a file's tests share a process, and those that need Kafka share a few.

    The latter mostly wait, so they start first, and the others compute beside them.
    """
    if not getattr(config.option, "loadgroup", False):
        return
    with_broker = [item for item in items if "kafka" in item.fixturenames]
    groups = {item: f"kafka{number % BROKERS}" for number, item in enumerate(with_broker)}
    items.sort(key=lambda item: item not in groups)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(groups.get(item, item.nodeid.partition("::")[0])))

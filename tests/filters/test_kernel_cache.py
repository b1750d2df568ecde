"""A small package of kernels is imported afresh after each edit, as a new process would import it."""

import importlib
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from filelock import FileLock

from filters import kernel_cache
from tests.support import ROOT

SOURCES = {
    "__init__": "",
    "base": "UNIT = 1.0\n",
    "constants": "import numpy as np\nfrom sample.base import UNIT\nTABLE = np.array([100 * UNIT])\n",
    "records": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    left: float\n    right: float\n",
    "prose": "def describe():\n    return 'a model'\n",
    "inner": "from filters.compiled import subroutine\n@subroutine\ndef twice(x):\n    return 2 * x\n",
    "middle": (
        "from filters.compiled import kernel\nfrom sample import inner\n"
        "@kernel\ndef shifted(x):\n    return inner.twice(x) + 10\n"
    ),
    "outer": (
        "from filters.compiled import kernel\nfrom sample.constants import TABLE\n"
        "from sample.middle import shifted\nfrom sample.prose import describe\n"
        "@kernel\ndef total(pair):\n    return shifted(pair.left) + TABLE[0]\n"
    ),
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    folder = tmp_path / "first" / "sample"
    folder.mkdir(parents=True)
    for name, text in SOURCES.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, after_import=lambda: None):
    """The kernel's result, and whether it came from the cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(package.parent)
        patch.setattr(kernel_cache, "_remembered", set())
        kernel_cache._file_digest.cache_clear()
        try:
            total = importlib.import_module("sample.outer").total
            pair = importlib.import_module("sample.records").Pair(left=1.0, right=2.0)
            after_import()
            return total(pair), bool(total.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
                del sys.modules[name]


def edit(package, name, old, new):
    (package / f"{name}.py").write_text(SOURCES[name].replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        pytest.param("middle", "+ 10", "+ 20", 122, id="a kernel that it calls"),
        pytest.param("inner", "2 * x", "3 * x", 113, id="a subroutine two files away"),
        pytest.param("base", "1.0", "2.0", 212, id="what a constant is computed from"),
        pytest.param("records", "left: float\n    right", "right: float\n    left", 112, id="an argument's fields"),
    ],
)
def test_a_kernel_is_compiled_again_after_an_edit_in_another_file(package, name, old, new, expected):
    assert run(package) == (112, False)
    edit(package, name, old, new)
    assert run(package) == (expected, False)
    assert run(package) == (expected, True)


def test_the_cache_holds_in_another_checkout_and_after_edits_that_no_kernel_sees(package, tmp_path):
    run(package)
    copy = shutil.copytree(package, tmp_path / "second" / "sample", copy_function=shutil.copy)
    edit(copy, "prose", "a model", "a fine model")
    edit(copy, "base", "\n", "  # A comment.\n")
    assert run(copy) == (112, True)


def test_an_edit_under_a_running_process_leaves_no_old_code_in_the_cache(package):
    assert run(package, lambda: edit(package, "inner", "2 * x", "3 * x")) == (112, False)
    assert run(package) == (113, False)
    assert len(list(package.rglob("outer.total-*.nbc"))) == 1


def test_of_two_processes_that_need_a_kernel_at_once_only_one_compiles_it(package):
    script = (
        "from sample.middle import shifted\nprint(flush=True)\ninput()\n"
        "print(shifted(1.0), len(shifted.stats.cache_misses))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT)]), "NUMBA_CACHE_DIR": ""}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) for _ in range(2)]
    for process in both:
        process.stdout.readline()
    for process in both:
        print(file=process.stdin, flush=True)
    assert sorted(process.communicate()[0] for process in both) == ["12.0 0\n", "12.0 1\n"]


def test_a_kernel_that_a_stopped_process_has_reserved_is_compiled_all_the_same(package, monkeypatch):
    def reserve():
        (lock,) = package.rglob("outer.total-*.lock")
        held.enter_context(FileLock(lock))

    monkeypatch.setattr(kernel_cache, "_LONGEST_WAIT", 0.1)
    run(package)
    for path in package.rglob("*.nbc"):
        path.unlink()
    with ExitStack() as held:
        assert run(package, reserve) == (112, False)

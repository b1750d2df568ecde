"""The tutorial's commands, as a reader types them, with one quick model in place of the default ones."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.manual import examples
from tests.support import program

BLOCKS = examples("tutorial.md", "sh")
GOING_LIVE = next(place for place, block in enumerate(BLOCKS) if "tailwatch run" in block)
QUICK = {"TAILWATCH_BOOKS__MAIN__MODELS": '["ewma"]', "TAILWATCH_BOOKS__MAIN__OPTIONS": "{}"}


def typed(script, directory, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | QUICK | variables
    options = {"cwd": directory, "env": environment, "text": True, "start_new_session": True}
    with (directory / "screen").open("w") as screen:
        shell = subprocess.Popen(["sh", "-ec", script], stdout=screen, stderr=screen, **options)
    try:
        shell.wait(timeout=300)
    finally:
        # A step that fails leaves the daemon running.
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    printed = (directory / "screen").read_text()
    assert shell.returncode == 0, printed
    return printed


@pytest.fixture(scope="module")
def backtested(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tutorial")
    return directory, typed("".join(BLOCKS[:GOING_LIVE]), directory)


def test_the_first_steps_give_a_backtest_and_stress_tests_in_words(backtested):
    directory, printed = backtested
    for words in ("equities: 99% VaR over 1 day", "In the backtest", "Conclusion for book main", "lehman loses"):
        assert words in printed
    assert (directory / "results" / "report.html").exists()


def test_the_live_steps_end_with_a_breached_limit(backtested, kafka):
    program("curl")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    script = "".join(BLOCKS[GOING_LIVE:]).replace("127.0.0.1:9464", address)
    lines = typed(
        script, backtested[0], TAILWATCH_KAFKA__BOOTSTRAP_SERVERS=kafka.address, TAILWATCH_HTTP__LISTEN=address
    ).splitlines()
    (change,) = (json.loads(line) for line in lines if line.startswith("{"))
    assert (change["portfolio"], change["state"]) == ("equities", "breached")
    assert "main/equities as of 2018-02-02T21:00:00Z" in lines
    assert lines[-1] == examples("tutorial.md", "text")[-1].strip()

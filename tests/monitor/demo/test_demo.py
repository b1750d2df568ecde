import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.monitor.status.closes import fetch, scrape
from tests.support import ROOT, TAILWATCH, tailwatch


@contextmanager
def demo(**options):
    with subprocess.Popen(
        [*TAILWATCH, "demo", "--listen", "127.0.0.1:0"], stderr=subprocess.PIPE, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_piped_it_prints_plain_lines_serves_its_figures_and_stops_on_sigterm():
    with demo(stdout=subprocess.PIPE, text=True, env=os.environ | {"TAILWATCH_BOOKS__REAL__INTERVAL": "1d"}) as process:
        introduction = process.stdout.readline()
        assert "SIMULATED" in introduction
        url = re.search(r"http://[\d.:]+", introduction)[0]
        line = next(line for line in process.stdout if "VaR" in line)
        assert re.fullmatch(r"\S+Z  simulated  equities  \w+  P&L [+-]\d+  99% VaR \d+  ES \d+  limit \d+%.*\n", line)
        assert scrape(url)["value_at_risk", "simulated", "0.99", "1", "pool", "equities"] > 0
        assert '"simulated":true' in fetch(url)
        process.terminate()
        assert process.communicate(timeout=60)[1] == ""
        assert process.returncode == 0


def test_in_a_terminal_it_draws_a_table_and_gives_back_the_cursor():
    screen, terminal = pty.openpty()
    with demo(stdout=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "80"}) as process:
        os.close(terminal)
        drawn = b""
        while not re.search(rb"Limit used.*equities.*\d%", drawn, re.DOTALL):
            drawn += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"\x1b[?25h" not in drawn:
            drawn += os.read(screen, 4096)
        assert process.wait(60) == 0
    os.close(screen)
    assert b"SIMULATED" in drawn


def test_it_ends_by_itself_after_its_duration():
    assert "SIMULATED" in tailwatch("demo", "--listen", "127.0.0.1:0", "--duration", 0.1, timeout=120).stdout


def test_a_busy_port_is_one_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = tailwatch("demo", "--listen", f"127.0.0.1:{taken.getsockname()[1]}", status=2)
    assert "the port is in use" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--duration", "nan"], "positive number"),
        (["--listen", "9464"], "--listen: '9464' is not an address"),
    ],
)
def test_bad_usage_is_refused(arguments, cause):
    assert cause in tailwatch("demo", *arguments, status=2).stderr


def test_invented_prices_are_not_sent_to_a_real_book(tmp_path):
    text = (ROOT / "deploy" / "tailwatch.toml").read_text().replace("books.simulated", "books.us")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        (tmp_path / "real.toml").write_text(text.replace("kafka:19092", f"127.0.0.1:{unused.getsockname()[1]}"))
        assert "invented prices" in tailwatch("demo", "--feed", tmp_path / "real.toml", status=2).stderr

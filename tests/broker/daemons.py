"""`tailwatch run` as a process, seen from outside: its log, its HTTP paths and its memory."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).parents[2]


def wait_until(condition, seconds=180, explain=str):
    """The first true value of `condition`. The limit is for a busy machine and a cold compiler cache."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain\n{explain()}"
        time.sleep(0.1)
    return value


class Daemon:
    def __init__(self, config, log, fault=()):
        """`fault` is the step, count and action of `tests.broker.faults`."""
        self.log = log
        program = ["tests.broker.faults", *map(str, fault)] if fault else ["monitor"]
        with log.open("w") as output:
            command = [sys.executable, "-m", *program, "run", config, "--log-format", "json"]
            self.process = subprocess.Popen(command, cwd=ROOT, stdout=output, stderr=output)

    def events(self, start=""):
        lines = self.log.read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["message"].startswith(start)]

    def wait_until(self, condition, seconds=180):
        def met():
            status, value = self.process.poll(), condition()
            assert value or status is None, f"the daemon ended with {status}:\n{self.log.read_text()}"
            return value

        return wait_until(met, seconds, self.log.read_text)

    def wait_for(self, start):
        return self.wait_until(lambda: self.events(start))[-1]

    def time_of(self, start):
        """Of the last such event, in seconds on the wall clock."""
        self.wait_for(start)
        return self.times_of(start)[-1]

    def times_of(self, start):
        return [datetime.fromisoformat(event["time"]).timestamp() for event in self.events(start)]

    def books(self):
        """Those that it runs now."""
        last = {
            event["book"]: event["message"] for event in self.events() if event["message"] in ("took up", "released")
        }
        return {book for book, message in last.items() if message == "took up"}

    def get(self, path):
        """The status and the body."""
        url = re.search(r"http://[\d.]+:\d+", self.wait_for("serving")["message"])[0]
        try:
            with build_opener(ProxyHandler({})).open(url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The first series that has these labels, or None."""
        for line in self.get("/metrics")[1].splitlines():
            if line.startswith(f"{name}{{") and all(f'{key}="{value}"' in line for key, value in labels.items()):
                return float(line.rpartition(" ")[2])
        return None

    def megabytes(self, field="VmHWM"):
        """Resident memory, on Linux: at its peak, or with "VmRSS", now."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+)", status)[1]) / 1024

    def cpu_seconds(self):
        """On Linux."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def stop(self):
        """SIGTERM; gives the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        with suppress(ProcessLookupError):
            self.process.kill()
        self.process.wait()

"""Install the last commit from a wheel and from a git URL, outside the checkout, and use it as a new user would.

Each installation is made read-only first, so its kernels must be compiled into the user's cache. The two share one
home directory but no compiled kernel. It takes several minutes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
CONFIG = """
[books.daily]
symbols = ["A", "B"]
models = ["ewma"]
portfolios.desk.exposures = { A = 1e6, B = -5e5 }
"""


def run(*command: object, **options: object) -> None:
    subprocess.run([str(word) for word in command], check=True, stdout=sys.stderr, **options)


def without_privilege() -> list[str]:
    """Root may write to a read-only directory, unless it gives that up."""
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []


def first_var(command: list[str], **options: object) -> tuple[float, float]:
    """Seconds on the clock until the demo prints a VaR, and of processor time until it has then been stopped."""
    started = time.perf_counter()
    with subprocess.Popen([*command, "demo", "--listen", "127.0.0.1:0"], stdout=subprocess.PIPE, **options) as demo:
        found = any(b"VaR" in line for line in demo.stdout)
        seconds = time.perf_counter() - started
        demo.terminate()
        _, status, usage = os.wait4(demo.pid, 0)
    assert found
    assert status == 0
    return seconds, usage.ru_utime + usage.ru_stime


def try_out(source: str, directory: Path, home: Path) -> list[tuple[float, float]]:
    run(sys.executable, "-m", "venv", directory)
    run(directory / "bin/pip", "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", source)
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), "PYTHONPYCACHEPREFIX": str(home / "bytecode")}
    command, options = [*without_privilege(), str(directory / "bin/tailwatch")], {"cwd": home, "env": environment}
    run("chmod", "-R", "a-w", directory)
    try:
        times = [first_var(command, **options) for _ in ("cold", "warm")]
        run(*command, "replay", "book.toml", "prices.csv", "--out", directory.name, **options)
        assert "uPlot" in (home / directory.name / "report.html").read_text()
        assert not any(directory.rglob("*.nbi"))
        assert any(home.rglob("*.nbi"))
    finally:
        run("chmod", "-R", "u+w", directory)
        shutil.rmtree(directory)
    return times


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (home := scratch / "home").mkdir()
        (home / "book.toml").write_text(CONFIG)
        prices = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, (60, 2)).cumsum(axis=0))
        pd.DataFrame(prices, pd.bdate_range("2024-01-01", periods=60, name="date"), ["A", "B"]).to_csv(
            home / "prices.csv"
        )
        run("git", "clone", "--quiet", ROOT, scratch / "clone")
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, scratch / "clone")
        sources = {"wheel": str(next(scratch.glob("*.whl"))), "git": f"git+{(scratch / 'clone').as_uri()}"}
        print("| From | `replay` | First VaR of `demo` | The next time |\n|---|---|---|---|")
        for kind, source in sources.items():
            times = try_out(source, scratch / kind, home)
            cells = " | ".join(f"{clock:.0f} s ({processor:.0f} s of processor)" for clock, processor in times)
            print(f"| {kind} | works | {cells} |", flush=True)


if __name__ == "__main__":
    main()

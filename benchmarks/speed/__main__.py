"""Runs every comparison, or those of the modules named, and prints a Markdown table."""

import importlib
import os
import pkgutil
import sys

from benchmarks import speed

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    modules = [found.name for found in pkgutil.iter_modules(speed.__path__)]
    print("| Work | Ours | Baseline | Its time | Ratio | Aim |\n|---|--:|---|--:|--:|--:|")
    for name in sys.argv[1:] or [name for name in modules if name not in ("__main__", "timing")]:
        for row in importlib.import_module(f"benchmarks.speed.{name}").rows():
            print(row, flush=True)

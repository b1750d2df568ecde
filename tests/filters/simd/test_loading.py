import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys

import filters.registry
from tests.monitor.markets import days, new_book, run, simulated_returns

closes = run(new_book(models=["ewma", "factor-sv"]), days(simulated_returns(160)))
print(closes[-1].models["factor-sv"].status, "filters.simd" in sys.modules)

import filters.covariance.wishart.filter.particles

print("filters.simd" in sys.modules)
"""


def test_a_book_without_a_wishart_model_does_not_load_the_simd_layer():
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True)
    assert done.stdout.split() == ["live", "False", "True"], done.stderr

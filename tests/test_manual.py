import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filters.registry import MODELS
from monitor.config import parse_config
from monitor.engine.book import open_book
from tests.manual import examples
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_every_model_is_documented():
    models = (ROOT / "docs/reference/models.md").read_text()
    assert [name for name in MODELS if f"`{name}`" not in models] == []


def test_the_example_configuration_runs_the_models_that_it_names():
    config = parse_config(tomllib.loads(examples("reference/configuration.md", "toml")[0]))
    assert list(open_book(config, "us").plan.columns) == ["ewma", "dcc", "caw", "wmsv"]


def test_the_readmes_commands_take_a_file_of_trades_to_a_backtest(tmp_path):
    times = pd.date_range("2024-01-06", periods=800, freq="15s", tz="UTC")
    prices = 100 * np.exp(np.random.default_rng(1).normal(0, 1e-4, (400, 2)).cumsum(axis=0))
    trades = pd.DataFrame({"timestamp": times, "symbol": ["A", "B"] * 400, "price": prices.ravel()})
    trades.to_csv(tmp_path / "trades.csv", index=False)
    (commands,) = [block for block in examples("../README.md", "sh") if block.startswith("tailwatch init")]
    script = f'PATH="{Path(sys.executable).parent}:$PATH"\n{commands}'
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Kupiec" in result.stdout
    assert (tmp_path / "out" / "report.html").exists()

import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filters.registry import MODELS
from monitor import api
from monitor.config import parse_config
from monitor.engine.book import open_book
from tests.manual import examples
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_contents_lead_to_every_page():
    indexes = [ROOT / "docs" / "README.md", ROOT / "docs" / "reference" / "models.md"]
    linked = {(page.parent / to).resolve() for page in indexes for to in re.findall(r"\]\(([^)#]+)", page.read_text())}
    assert [page.name for page in PAGES[2:] if page.resolve() not in linked and page not in indexes] == []


def test_the_guides_can_be_read_in_half_an_hour():
    guides = [ROOT / "docs" / "tutorial.md", *(ROOT / "docs" / "guides").glob("*.md")]
    assert sum(len(page.read_text().split()) for page in guides) <= 30 * 200


def test_the_python_guide_has_every_public_name_and_argument():
    guide = (ROOT / "docs" / "guides" / "python.md").read_text()
    assert [name for name in api.__all__ if not re.search(rf"`{name}[`(]", guide)] == []
    for name, arguments in re.findall(r"^\| `(\w+)\((.*?)\)`", guide, re.MULTILINE):
        assert re.findall(r"\w+", arguments) == list(inspect.signature(getattr(api, name)).parameters)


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
    trades.to_csv(tmp_path / "prices.csv", index=False)
    (tmp_path / "positions.csv").write_text("symbol,quantity\nA,100\nB,-50\n")
    (commands,) = [block for block in examples("../README.md", "sh") if block.startswith("tailwatch init")]
    script = f'PATH="{Path(sys.executable).parent}:$PATH"\n{commands}'
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[0] == "results/report.html"
    assert result.stdout.splitlines()[1].startswith("Conclusion")
    assert "Kupiec" in result.stdout
    assert (tmp_path / "results" / "report.html").exists()

"""What `check` and `what-if` print of a book with instruments."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from connectors.times import iso
from monitor.cli import application
from tests.broker.site import toml
from tests.monitor.instruments.desks import DAYS, noon
from tests.monitor.instruments.test_options import PRICES, RATE, SPOT, black_scholes, option


@pytest.fixture
def run(tmp_path):
    book = {
        "symbols": ["SPX"],
        "models": ["ewma"],
        "rate": RATE,
        "instruments": {"P": option()},
        "scenarios": {"fall": {"shocks": {"SPX": -0.1}, "propagate": False}, "ruin": {"loss": 3000}},
        "portfolios": {"desk": {"quantities": {"SPX": 100}}},
    }
    (tmp_path / "book.toml").write_text(f"books = {toml({'us': book})}")
    pd.DataFrame({"date": [iso(noon(day))[:10] for day in range(DAYS)], **PRICES}).to_csv(
        tmp_path / "prices.csv", index=False
    )
    return lambda name, *words: CliRunner().invoke(application(), [name, str(tmp_path / "book.toml"), *map(str, words)])


def test_check_names_the_instruments_factors_and_scenarios(run):
    lines = run("check").stdout.splitlines()
    assert lines[1].startswith("book us: 2 symbols, ")
    assert lines[2:5] == ["  instruments: 1 share, 1 option", "  risk factors: SPX, VIX", "  scenarios: fall, ruin"]


def test_a_what_if_prints_stress_and_greeks_and_how_it_read_the_prices(run, tmp_path):
    result = run("what-if", tmp_path / "prices.csv", "--portfolio", "desk", "--trade", "P=-10")
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    before, put = -10 * SPOT[-1], -1000 * (black_scholes(0.9 * SPOT) - black_scholes())[-1]
    assert f"Stress: fall {before:,.0f} {before + put:,.0f} {put:,.0f}" in lines
    assert all(any(line.startswith(row) for line in lines) for row in ("Stress: ruin, deviations", "Vega: SPX none -"))
    assert f"rows: {DAYS} used" in result.stderr

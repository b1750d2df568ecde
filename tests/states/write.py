"""Writes a state for later releases to prove that they can resume: `python -m tests.states.write NAME`.

Run it once for each release that changes what is saved, and never change or delete what it wrote.
"""

import sys
from pathlib import Path

from connectors.streams import END_OF_TIME, Delivery
from filters.registry import MODELS
from monitor.config import load_config
from monitor.daemon.state_directory import save_state
from monitor.engine.book import open_book
from tests.broker.site import START, book, simulated, toml

SYMBOLS = ("AAA", "BBB", "CCC")


def close_further(engine, minutes):
    ticks = simulated(minutes, engine.config.symbols, start=engine.closed_until or START, seed=engine.sequence)
    if engine.last_interval:
        ticks.price[:] *= engine.last_interval.prices[ticks.symbol] / 100
    return list(engine.process(Delivery(ticks, END_OF_TIME)))


def write(directory, models):
    """With every model live, and a refit that has been started and not yet adopted."""
    needed = max(50, *(MODELS[name].minimum_history for name in models))
    portfolios = {"desk": {"exposures": {"AAA": 1e6, "CCC": -5e5}}, "fund": {"quantities": {"BBB": 100}}}
    keys = book(SYMBOLS, models=models, portfolios=portfolios, horizons=[1, 3], window=needed, refit_every=20)
    keys["covariates"] = {"covariate": {"symbol": "BBB"}}
    directory.mkdir()
    (directory / "tailwatch.toml").write_text(
        "[books.us]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in keys.items())
    )
    engine = open_book(load_config(directory / "tailwatch.toml", {}), "us")
    close_further(engine, needed + 20)
    save_state(directory, engine)


if __name__ == "__main__":
    fitting = {
        name: model for name, model in MODELS.items() if model.scope != "book" or not model.refusal(len(SYMBOLS))
    }
    usable = [name for name, model in fitting.items() if set(model.covariates()) <= {"covariate"}]
    write(Path(__file__).with_name(sys.argv[1]), usable)

"""Fill numba's cache by running a simulated market through every estimator, the default models, options, and any
model named here.

python compile_kernels.py [MODEL...]
"""

import sys
from typing import Any

from connectors.simulator import SimulatedFeed, SimulatedMarket
from connectors.streams import END_OF_TIME
from connectors.times import DAY, MINUTE
from filters.realized.choices import ESTIMATORS
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.engine.live.book import LiveBook

SYMBOLS = ("A", "B", "C")
_START = 20_000 * DAY
_MOST_CLOSES = 2000


def run(closes: int, **keys: Any) -> None:
    """For at least `closes` closes, and until every model is live."""
    portfolios = {"all": {"exposures": dict.fromkeys(SYMBOLS, 1e6)}}
    table = {"symbols": SYMBOLS, "interval": "5m", "horizons": [1, 2], "portfolios": portfolios, **keys}
    book = open_book(parse_config({"books": {"simulated": table}}), "simulated")
    for batch in SimulatedFeed(SimulatedMarket(SYMBOLS, 5 * MINUTE, 1), _START, lambda position: END_OF_TIME):
        for close in book.process(batch):
            LiveBook("simulated", book.config, book.basis(), book.measurer.running()).what_if("all", {"A": -3e6})
            waiting = [name for name, health in close.models.items() if health.status != "live"]
            if book.sequence >= closes and not waiting:
                print("compiled", close.realized.estimator, *close.models)
                return
            if book.sequence >= _MOST_CLOSES:
                sys.exit(f"could not fit {', '.join(waiting)}")


if __name__ == "__main__":
    for estimator in ESTIMATORS:
        run(2, models=["ewma"], estimator=estimator)
    run(160)
    terms = {
        "kind": "option",
        "underlying": "A",
        "right": "put",
        "strike": 100,
        "expiry": "2025-06-01",
        "volatility": "B",
    }
    run(
        40,
        models=["ewma"],
        instruments={style: terms | {"style": style} for style in ("european", "american")},
        scenarios={"fall": {"shocks": {"A": -0.1}}, "ruin": {"loss": 1}},
        portfolios={"all": {"quantities": {"european": -1, "american": -1}}},
    )
    for model in sys.argv[1:]:
        run(160, models=[model])

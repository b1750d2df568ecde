"""A close that recycles the default models' posteriors, against fitting them anew."""

from collections.abc import Iterator

import numpy as np

from benchmarks.speed.timing import Row, in_turns
from tests.monitor.markets import days, new_book, run, simulated_returns

CLOSES, ROUNDS = 20, 9


def rows() -> Iterator[Row]:
    symbols = list("ABCDE")
    portfolios = {"desk": {"exposures": dict.fromkeys(symbols, 1.0)}}
    book = new_book(symbols=symbols, models=None, portfolios=portfolios, refit_every=100_000)
    intervals = days(simulated_returns(2000 + CLOSES * (ROUNDS + 1), symbols=5, moves=30))
    run(book, intervals[:2000])
    own = book.desk.models[0]
    runners = [(runner, None) for runner in book.forecaster.runners]
    runners += [(runner, own.series.weights) for runner in own.runners]
    for runner, weights in runners:
        runner.refit_now(book.forecaster.window, weights)

    def refit() -> None:
        window = book.forecaster.window
        for runner, weights in runners:
            history = window.history(window.start, window.end, weights)()
            runner.model.forecast(runner.model.fit(history, None, np.random.default_rng(1)), 1)

    later = iter(intervals[2000:])
    closes, refits = in_turns(lambda: [book.close(next(later)) for _ in range(CLOSES)], refit, ROUNDS)
    yield Row(
        "A whole close, 7 default models, 5 symbols", "fitting them on 2,000 closes", closes / CLOSES, refits, 100
    )

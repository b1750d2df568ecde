import os
import sys
from dataclasses import replace

import pytest

from monitor.engine.book import Book, open_book
from monitor.engine.forecasting.runner import ModelRunner
from monitor.offline.early_fits import messages_with_early_fits
from monitor.offline.history import file_closes
from tests.monitor.markets import configure
from tests.monitor.offline.test_output import prices

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
CONFIG = configure(models=["ewma", "dcc"], options={"dcc": {"minimum_history": 40}}, refit_every=10)
CLOSE_MARKET = Book.close_market


def dying(book, interval):
    return os._exit(1) if book.sequence == 60 else CLOSE_MARKET(book, interval)


def misled(book, interval):
    return CLOSE_MARKET(book, replace(interval, returns=interval.returns * (1.01 if book.sequence == 60 else 1)))


@pytest.mark.parametrize("other_process", [CLOSE_MARKET, dying, misled])
def test_fits_are_taken_from_the_other_process_while_it_is_sound_and_change_nothing(
    tmp_path, monkeypatch, other_process
):
    inputs, fit, own_fits = prices(tmp_path / "prices.csv"), ModelRunner._fit, []

    def noted(runner, refit, history):
        own_fits.extend([refit.last] * (runner.name == "dcc"))
        return fit(runner, refit, history)

    monkeypatch.setattr(ModelRunner, "_fit", noted)
    alone = [close.messages for close in file_closes([open_book(CONFIG, "main")], inputs)]
    all_fits, own_fits[:] = own_fits[:], []
    assert min(all_fits) < 55
    assert max(all_fits) > 65

    monkeypatch.setattr(Book, "close_market", other_process)
    assert list(messages_with_early_fits(open_book(CONFIG, "main"), inputs, None, tmp_path)) == alone
    if other_process is CLOSE_MARKET:
        assert own_fits == []
    else:
        assert min(all_fits) < min(own_fits) <= max(own_fits) == max(all_fits)

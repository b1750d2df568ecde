import os
import tomllib

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.input_settings import InputSettings
from monitor.commands._input import _OPTIONS, InputOptions
from monitor.config import parse_config
from monitor.offline.inputs import Inputs
from monitor.offline.starter import starter_config
from tests.support import tailwatch


def ticks(tmp_path, days, minutes):
    """Days count from Monday 2021-06-07, and minutes from midnight UTC."""
    stamps = 1623024000 + np.add.outer(np.array(days) * 86400, np.array(minutes) * 60).ravel()
    (path := tmp_path / "ticks.csv").write_text("time,symbol,price\n" + "".join(f"{at},BRK.B,1.5\n" for at in stamps))
    return path


@pytest.mark.parametrize(
    ("days", "minutes", "calendar", "interval"),
    [
        (range(5), range(811, 1200), "XNYS", "5m"),
        (range(14), range(0, 1440, 10), "24/7", "1h"),
        ([0, 1, 2, 3, 7, 8], range(1, 1440, 5), "FX", "30m"),
    ],
)
def test_the_calendar_and_interval_suit_the_ticks(tmp_path, days, minutes, calendar, interval):
    book = parse_config(tomllib.loads(starter_config(Inputs([ticks(tmp_path, days, minutes)])))).books["main"]
    assert (book.calendar, book.interval, list(book.portfolios["equal"].exposures)) == (calendar, interval, ["BRK.B"])


def test_the_options_given_go_into_the_configuration_whatever_the_machines_zone(tmp_path):
    (path := tmp_path / "x.csv").write_text("09:30:00;1,5\n09:31:00;1,6\n")
    flags = ["--columns", "time,p", "--field", "price=p", "--symbol", "É", "--date", "2021-06-07", "--month-first"]
    result = tailwatch("init", path, *flags, "--timezone", "+09:00", env=os.environ | {"TZ": "America/New_York"})
    config = parse_config(tomllib.loads(result.stdout))
    assert (config.input.day_first, config.books["main"].symbols) == (False, ("É",))
    assert next(Inputs([path], settings=config.input).batches()).ticks.time[0] == (1623024000 + 1800) * 10**9


def test_every_key_of_input_is_a_flag_that_overrides_it():
    assert set(_OPTIONS) == set(InputSettings.model_fields)
    base = InputSettings(symbol="A", timezone="UTC", fields={"size": "q"})
    settings = InputOptions({"symbol": "B", "fields": ["price=p"]}).settings(base)
    assert settings == InputSettings(symbol="B", timezone="UTC", fields={"size": "q", "price": "p"})
    with pytest.raises(InputError, match="--timezone: 'EDT' is not a time zone"):
        InputOptions({"timezone": "EDT"}).settings()

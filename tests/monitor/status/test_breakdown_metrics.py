import dataclasses

from msgspec.structs import replace

from connectors.schema.messages import Greeks, Group, StressResult
from monitor.status.board import Board
from tests.monitor.status.closes import close_of, live_message
from tests.monitor.status.test_metrics import CONFIG, samples


def test_stress_and_greeks_are_exported_without_names_that_the_configuration_lacks():
    board, symbol = Board(CONFIG), CONFIG.books["us"].symbols[0]
    close, groups = close_of(CONFIG, 1, var=800), [Group("desk", "new", 1.0, 1.0, 1.0)]
    board.record(dataclasses.replace(close, risk=[replace(one, groups=groups) for one in close.risk]), 0.004)
    message = replace(
        live_message(),
        stress=[StressResult("crash", -9.0), StressResult("waiting", note="there is no forecast yet")],
        greeks=[Greeks(name, 1.0, 1.0, 1.0, 1.0, 1.0) for name in (symbol, "NEW")],
    )
    board.live("us").record([message], [0.0])
    found = samples(board)
    assert [value for key, value in found.items() if key[0] == "stress_pnl"] == [-9]
    assert [symbol in key for key in found if key[0] == "greek"] == [True] * 5
    assert not [key for key in found if key[0] == "group_value_at_risk"]

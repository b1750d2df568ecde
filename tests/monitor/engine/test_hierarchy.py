import dataclasses

import pytest

from connectors.errors import InputError
from connectors.schema.events import Fill
from tests.monitor.markets import configure, days, new_book, run, simulated_returns

TREE = {
    "firm": {"limits": {"var": 500, "gross": 1e5}},
    "floor": {"parent": "firm", "quantities": {"C": 10}},
    "one": {"parent": "floor", "quantities": {"A": 100, "B": 50}},
    "two": {"parent": "firm", "quantities": {"A": -30, "B": -50}},
}
KEYS = {"models": ["ewma", "gjr"], "options": {"gjr": {"minimum_history": 50}}, "horizons": [1, 3]}


def traded(intervals, portfolio, symbol="A"):
    price = intervals[79].prices[0].item()
    fill = Fill(
        timestamp=intervals[80].slot.end, portfolio=portfolio, id="1", symbol=symbol, quantity=-200, price=price
    )
    return [*intervals[:80], dataclasses.replace(intervals[80], events=(fill,)), *intervals[81:]]


def test_a_parent_equals_one_portfolio_that_holds_the_sum():
    intervals = days(simulated_returns(100))
    tree = run(new_book(portfolios=TREE, **KEYS), traded(intervals, "one"))
    alone = run(new_book(portfolios={"firm": {"quantities": {"A": 70, "C": 10}}}, **KEYS), traded(intervals, "firm"))
    for firm, single in ((a.risk[0], b.risk[0]) for a, b in zip(tree[10:], alone[10:], strict=True)):
        assert [row.var for row in firm.risk] == pytest.approx([row.var for row in single.risk], rel=1e-6)
        assert (firm.pnl, firm.gross_exposure) == pytest.approx((single.pnl, single.gross_exposure))
        assert [test.breaches for test in firm.backtests] == [test.breaches for test in single.backtests]


def test_the_childrens_contributions_sum_to_their_parents_figure_and_a_hedge_is_negative():
    firm, floor, one, _ = run(new_book(portfolios=TREE, **KEYS), days(simulated_returns(60)))[-1].risk
    assert [(row.portfolio, row.var > 0) for row in firm.children] == [("floor", True), ("two", False)]
    assert [row.portfolio for row in floor.children] == ["one", "floor"]
    for parent in (firm, floor):
        assert sum(row.es for row in parent.children) == pytest.approx(parent.headline.es)
    assert (one.parent, one.children, one.limits) == ("floor", None, None)
    assert [row.use for row in firm.limits] == pytest.approx([firm.headline.var / 500, firm.gross_exposure / 1e5])


def test_a_bad_fill_marks_the_parents_and_not_the_siblings():
    risk = run(new_book(portfolios=TREE), traded(days(simulated_returns(82)), "one", "XYZ"))[-1].risk
    assert [message.status for message in risk] == ["degraded", "degraded", "degraded", "ok"]
    assert risk[0].reasons[0].startswith("portfolio one: fill 1 was rejected")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"firm": {"parent": "one"}}, "firm -> one -> floor -> firm"),
        ({"firm": {"parent": "group"}}, "`parent` of portfolio firm is group"),
        ({"idle": {}}, "portfolio idle: give either"),
        ({"firm": {"var_limit": 1, "limits": {"var": 2}}}, "another name"),
    ],
)
def test_a_tree_that_makes_no_sense_is_refused_by_name(change, cause):
    with pytest.raises(InputError, match=cause):
        configure(portfolios=TREE | change)


def test_a_trade_that_is_sent_to_a_mere_sum_is_rejected():
    close = run(new_book(portfolios=TREE), traded(days(simulated_returns(81)), "firm"))[-1]
    assert ("sum of its children" in close.rejections[0].detail, close.risk[0].status) == (True, "degraded")

"""Where a portfolio's risk lies: by position, by tag, by child and by Greek."""

from itertools import islice

import numpy as np

from connectors.schema.messages import ChildContribution, Contribution, Greeks, Group
from filters.arrays import Flags, Vector
from monitor.engine.instruments.marks import Marks
from monitor.engine.positions.ledger import Ledger
from monitor.engine.risk.evaluation import Risk


def contributions(marks: Marks, risk: Risk, held: Flags) -> list[list[Contribution]]:
    """Of each portfolio's (P, N) `held` positions."""
    rows, columns = places = held.nonzero()
    sizes, headline = risk.sizes[places], np.array(risk.headline)[:, rows]
    parts = [risk.exposures[places].tolist(), *(sizes * risk.marginals[places] * headline).tolist()]
    if risk.currency_marginals is not None:
        foreign = marks.universe.rate_signs[columns].any(axis=1)
        parts += np.where(foreign, sizes * risk.currency_marginals[places] * headline, np.array(None)).tolist()
    found = map(Contribution, map(marks.universe.symbols.__getitem__, columns.tolist()), *parts)
    return [list(islice(found, count)) for count in held.sum(axis=1).tolist()]


def groups(marks: Marks, risk: Risk, row: int) -> list[Group] | None:
    if not marks.universe.groups:
        return None
    sizes, (var, es), found = risk.sizes[row], _headline(risk, row), []
    for (tag, value), members in marks.universe.groups.items():
        if sizes[members].any():
            share = float((sizes[members] * risk.marginals[row, members]).sum())
            found.append(Group(tag, value, float(risk.exposures[row, members].sum()), share * var, share * es))
    return found


def children(ledger: Ledger, risk: Risk, row: int) -> list[ChildContribution] | None:
    hierarchy = ledger.routing.hierarchy
    if row not in hierarchy.children:
        return None
    parts = {child: risk.sizes[child] for child in hierarchy.children[row]}
    if (own := ledger.holdings[row].sizes).any():
        parts[row] = own
    (var, es), shares = (
        _headline(risk, row),
        (np.array(list(parts.values())) * risk.marginals[row]).sum(axis=1).tolist(),
    )
    return [
        ChildContribution(hierarchy.names[at], share * var, share * es) for at, share in zip(parts, shares, strict=True)
    ]


def greeks(marks: Marks, sizes: Vector) -> list[Greeks] | None:
    """By the underlying of the options that are held."""
    universe, at = marks.universe, marks.universe.options
    if not len(at) or not sizes[at].any():
        return None
    own, money = marks.greeks, sizes[at] * marks.scale[at]
    each = np.nan_to_num(
        money
        * np.array(
            [own.delta * marks.spot, own.gamma * marks.spot**2 / 100, own.vega / 100, own.theta / 365, own.rho / 100]
        )
    )
    found = []
    for underlying in np.unique(universe.underlying[sizes[at] != 0]).tolist():
        delta, *others = each[:, (universe.underlying == underlying) & (sizes[at] != 0)].sum(axis=1).tolist()
        found.append(
            Greeks(
                universe.symbols[underlying], delta + sizes.item(underlying) * marks.exposure.item(underlying), *others
            )
        )
    return found


def _headline(risk: Risk, row: int) -> tuple[float, float]:
    return risk.headline.var.item(row), risk.headline.es.item(row)

"""Looks for a column that is not read, and yet says that the rows are not all prices of what their symbol names."""

import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from connectors.files.names import listed, plain
from connectors.files.prices import Paths, codes
from connectors.files.sheet import Block, as_text
from connectors.input_settings import option

_KIND_NAMES = ("action", "type", "event", "kind", "status", "message", "mdentrytype")
_TRADES = "t trade trades match last execute executed execution fill filled"
# Words that say so alone, and those that may also be the side of a trade.
_ORDERS = "add added new insert cancel canceled cancelled delete deleted remove modify replace busted rejected"
_OTHERS = "a c m r d q bid ask bestbid bestask offer quote open done change received update order book high low"
_CONTRACT_NAMES = ("series", "expiry", "expiration", "expirydate", "maturity", "contract", "strike", "currency")
_SIDES = {"b", "s", "a", "buy", "sell", "bid", "ask", "true", "false", "1", "0"}
_FEWEST_SWITCHES = 6
_LEAST_GAP = 0.005
_FEWEST_STEPS, _SCATTER = 15, 3


def mixed_rows(header: Sequence[str], sample: Block, paths: Paths, price: int, unused: Iterable[int]) -> str | None:
    """The question to ask, if there is one."""
    prices = paths.values(price)
    for column in unused:
        cells = as_text(sample.cells[column])
        logs = np.where(cells.is_valid().to_numpy(zero_copy_only=False), np.log(prices), np.nan)
        values = cells.filter(np.isfinite(logs)).unique().tolist()
        if not 0 < len(values) <= 50:
            continue
        name, words = header[column], {plain(value): value for value in values}
        trade = next((words[word] for word in _TRADES.split() if word in words), None)
        orders = words.keys() & (_ORDERS + (" c m" if plain(name).endswith("action") else "")).split()
        if plain(name).endswith(_KIND_NAMES) and (orders or (trade and words.keys() & _OTHERS.split())):
            return (
                f"its column {name} ({listed(values)}) shows that not every row with a price is a trade; "
                f"keep the trades with {where_option(name, trade or 'VALUE')}"
            )
        if plain(name).endswith(_KIND_NAMES) and (calm := _among_orders(codes(cells), logs, paths)) is not None:
            kept = cells[calm].as_py()
            return (
                f"its prices scatter far more where its column {name} ({listed(values)}) is not {kept}, as those of "
                f"orders do; keep the trades with {where_option(name, kept)}"
            )
        if not words.keys() <= _SIDES and _parts_prices(name, codes(cells), logs, paths):
            return (
                f"the price jumps to and fro with its column {name} ({listed(values)}), as if one symbol stood for "
                f"several things; pick one with {where_option(name, values[0])}, or give --field symbol={name}"
            )
    return None


def where_option(column: str, value: str) -> str:
    return option("where", shlex.quote(f"{column}={value}"))


def _among_orders(groups: np.ndarray, logs: np.ndarray, paths: Paths) -> int | None:
    """A row of the calmest kind, if a commoner kind among them takes far larger steps.

    Of one price path, the commoner kind has the shorter steps. So this needs no knowledge of a vendor's codes.
    """
    if (groups[paths.after] != groups[paths.before]).sum() < _FEWEST_SWITCHES:
        return None
    before, after = paths.within(groups)
    steps = np.abs(logs[after] - logs[before])
    after, steps = after[np.isfinite(steps)], steps[np.isfinite(steps)]
    kinds = [own for group in np.unique(groups) if len(own := np.flatnonzero(groups[after] == group)) >= _FEWEST_STEPS]
    if not kinds:
        return None
    calm, commonest = min(kinds, key=lambda own: steps[own].mean()), max(kinds, key=len)
    return int(after[calm[0]]) if np.median(steps[commonest]) > _SCATTER * steps[calm].mean() > 0 else None


def _parts_prices(name: str, groups: np.ndarray, logs: np.ndarray, paths: Paths) -> bool:
    """Whether its values take turns, and the price moves far more when they do than it does under one of them."""
    steps = np.abs(logs[paths.after] - logs[paths.before])
    switches = steps[(groups[paths.after] != groups[paths.before]) & np.isfinite(steps)]
    if len(switches) < max(_FEWEST_SWITCHES, 3 * len(np.unique(groups)), len(steps) / 50):
        return False
    own = paths.within(groups)
    calm = np.abs(logs[own[1]] - logs[own[0]])
    calm = calm[np.isfinite(calm)]
    gap = np.median(switches)
    if plain(name) in _CONTRACT_NAMES:
        return bool(gap > 0)
    return bool(len(calm) >= _FEWEST_SWITCHES and gap > max(_LEAST_GAP, 10 * calm.mean()))

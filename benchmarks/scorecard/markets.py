"""The scorecard's markets and portfolios. Defaults are chosen on one part, and judged on the other."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.support import SHARED

DATA = SHARED / "data"
Tables = dict[str, pd.DataFrame]
"""By kind: `prices`, `returns` or `realized`."""


@dataclass(frozen=True)
class Market:
    part: str
    tables: Callable[[], Tables]
    keys: dict[str, str] = field(default_factory=dict)
    """The calendar and interval of an intraday book."""

    @property
    def warm_up(self) -> int:
        """The closes that are not scored."""
        return 2000 if self.keys else 500


def portfolios(symbols: list[str]) -> dict[str, dict[str, float]]:
    """Each has a gross exposure of 100, so that money reads as per cent."""
    count = len(symbols)
    signs = {"long": [1] * count, "short": [-1] * count}
    if count > 2:
        signs |= {"pair": [1, -1], "long-short": [1] * (count // 2) + [-1] * (count - count // 2)}
    return {
        kind: {symbol: 100 * sign / len(own) for symbol, sign in zip(symbols, own, strict=False)}
        for kind, own in signs.items()
    }


def _read(name: str) -> pd.DataFrame:
    (path,) = DATA.rglob(f"{name}.*")
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def _daily(name: str, columns: slice = slice(None), kind: str = "prices") -> Tables:
    table = _read(name)
    return {kind: table[["date", *table.columns[1:][columns]]]}


def _measured(name: str, returns: str) -> Tables:
    """Every second symbol."""
    moves, realized = _daily(f"{name}_returns_{returns}", slice(None, None, 2), "returns"), _read(name)
    kept = [column for column in realized.columns[1:] if set(column.split("_")) <= set(moves["returns"].columns)]
    return moves | {"realized": realized[["date", *kept]]}


def _index(name: str) -> Tables:
    table = _read(name)
    return {
        "returns": table[["date"]].assign(INDEX=np.log(table.close_price).diff())[1:],
        "realized": table[["date"]].assign(INDEX_INDEX=table.rk_parzen)[1:],
    }


def _library() -> Tables:
    table = _read("realized_library_1996-2009").set_index("date").filter(like="_return").dropna()
    return {"returns": table.rename(columns=lambda name: name.removesuffix("_return")).reset_index()}


def _mark() -> Tables:
    returns = _read("dem_gbp_1984-1991").return_pct / 100
    return {"returns": pd.DataFrame({"date": pd.bdate_range("1984-01-03", periods=len(returns)), "DEMGBP": returns})}


def _bonds() -> Tables:
    """Zero-coupon bonds of constant maturity, priced at the par yield."""
    yields = _read("daily_ust_par_yields_1990-2024").set_index("date").loc["2000":]
    prices = {f"UST{years}": 100 * np.exp(-years * yields[f"{years}Y"] / 100) for years in (10, 7, 5, 2)}
    return {"prices": pd.DataFrame(prices).reset_index()}


def _futures() -> Tables:
    """The returns of whichever contract is second or last in line."""
    table = _read("futures_cl_ng_daily_2007-2025.csv")
    table["move"] = np.log(table.settle.where(table.settle > 0)).groupby(table.symbol).diff()
    wide = table.assign(place=table.symbol.str[:2] + table.nearby.astype(str)).pivot_table("move", "date", "place")
    return {"returns": wide[["CL2", "CL5", "NG2"]].dropna().reset_index()}


def _bars(name: str, first: str, until: str) -> Tables:
    bars = _read(name)
    return {"prices": bars[(bars.timestamp >= first) & (bars.timestamp < until)]}


_NEW_YORK, _WEEKDAYS = {"calendar": "XNYS", "interval": "1h"}, {"calendar": "24/5", "interval": "1h"}
MARKETS = {
    "europe5": Market("choose", lambda: _daily("daily_europe5_1998-2015")),
    "world4": Market("choose", lambda: _daily("daily_world4_1990-2015")),
    "us_stocks": Market("choose", lambda: _daily("daily_us_stocks_2000-2024", slice(None, None, 2))),
    "fx_h10": Market("choose", lambda: _daily("daily_fx_h10_1990-2017", slice(1, 4))),
    "spx": Market("choose", lambda: _index("realized_spx_2000-2019")),
    "djia10": Market("choose", lambda: _measured("rcov_djia10_2001-2009", "close_to_close")),
    "us5 2006-09": Market("choose", lambda: _bars("bars_1h_us5_1998-2021", "2006", "2010"), _NEW_YORK),
    "indices6 2019-20": Market("choose", lambda: _bars("bars_1h_indices6_2013-2023", "2019", "2021"), _WEEKDAYS),
    "dow30": Market("report", lambda: _daily("daily_dow30_returns_1987-2009", slice(None, None, 5), "returns")),
    "sp500": Market("report", lambda: _daily("daily_sp500_408_2006-2022", slice(None, None, 51))),
    "fx_ecb": Market("report", lambda: _daily("daily_fx_ecb_1999-2026", slice(4))),
    "treasuries": Market("report", _bonds),
    "energy": Market("report", _futures),
    "dem_gbp": Market("report", _mark),
    "library": Market("report", _library),
    "ftse": Market("report", lambda: _index("realized_ftse_2000-2020")),
    "us10": Market("report", lambda: _measured("rkernel_us10_2006-2012", "open_to_close")),
    "us5 2017-21": Market("report", lambda: _bars("bars_1h_us5_1998-2021", "2017", "2022"), _NEW_YORK),
    "indices6 2021-23": Market("report", lambda: _bars("bars_1h_indices6_2013-2023", "2021", "2024"), _WEEKDAYS),
    "crypto8": Market(
        "report", lambda: _bars("bars_1h_crypto8_2019-2021", "2019", "2022"), {"calendar": "24/7", "interval": "1h"}
    ),
    "etf7": Market(
        "report",
        lambda: _bars("bars_5min_etf7_2020-2023", "2023-01", "2023-05"),
        {"calendar": "XNYS", "interval": "5m"},
    ),
}

"""Currencies, futures and options on real markets: the record in docs/evidence/instruments.md.

python -m benchmarks.instruments [currencies oil straddle chain]
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.stats import norm

from filters.evaluation.backtests import backtest
from monitor import api
from tests.support import SHARED, read_lines

DATA, DESK = SHARED / "data", SHARED / "data" / "desk"


def dated(path):
    return pd.read_csv(path, index_col="date", parse_dates=True)


def replayed(book, data, events=None):
    """By portfolio, its messages by date."""
    result = api.replay({"books": {"book": {"confidence": [0.99], **book}}}, data, events=events)
    rows = read_lines(result.directory / "risk.jsonl")
    for row in rows:
        row |= next((figure for figure in row["risk"] if figure["model"] == "pool"), {})
    table = pd.DataFrame(rows)
    table["date"] = (pd.to_datetime(table["as_of"].str[:19]) - pd.Timedelta("1s")).dt.normalize()
    return {name: own.set_index("date") for name, own in table.groupby("portfolio")}


def judged(name, messages, first, var=None):
    """Prints the record of each close's VaR against the next P&L, and gives its tick loss."""
    var, es = (messages["var"], messages["es"]) if var is None else (var, 1.15 * var)
    table = pd.DataFrame({"pnl": messages["pnl"], "var": var.shift(), "es": es.shift()}).loc[first:].dropna()
    verdict = backtest(*(table[column].to_numpy(copy=True) for column in table), 0.99)
    doubted = (messages.loc[first:, "status"] != "ok").mean()
    rate = verdict.breaches / len(table)
    print(f"{name}: {len(table)} days, {doubted:.1%} not ok, {rate:.2%} breaches, Kupiec p {verdict.kupiec_p:.2f}")
    return verdict.tick_loss


def positions(holdings, after="1D"):
    """Events from (the date from whose close it holds, portfolio, quantities), stamped so long `after` its start."""
    return pd.DataFrame(
        {
            "type": "positions",
            "timestamp": (date + pd.Timedelta(after)).tz_localize("UTC"),
            "portfolio": name,
            "quantities": held,
            "replace": True,
        }
        for date, name, held in holdings
    )


def currencies():
    """DAX, SMI and FTSE in dollars, on the days that have all three and the H.10 rates."""
    rates = dated(DESK / "daily_fx_h10_1990-2017.csv")[["EURUSD", "USDCHF", "GBPUSD"]]
    prices = dated(DATA / "daily_europe5_1998-2015.csv")[["DAX", "SMI", "FTSE"]].join(rates).dropna()
    dollars = prices[["DAX", "SMI", "FTSE"]] * np.transpose([prices["EURUSD"], 1 / prices["USDCHF"], prices["GBPUSD"]])
    plain = {"symbols": list(dollars), "portfolios": {"equal": {"exposures": dict.fromkeys(dollars, 100 / 3)}}}
    terms = {symbol: {"currency": code} for symbol, code in zip(dollars, ("EUR", "CHF", "GBP"), strict=True)}
    own = replayed(plain | {"currency": "USD", "fx": list(rates), "instruments": terms}, prices)["equal"]
    by_hand = replayed(plain, dollars)["equal"]
    ratio = judged("With rates as factors", own, "2001") / judged("Converted by hand", by_hand, "2001")
    difference = (own["pnl"] - by_hand["pnl"]).abs().max()
    print(f"Largest difference in P&L {difference:.1e} on 100; ratio of tick losses {ratio:.3f}")


def oil():
    """The front contract, and it against the next. Both roll at the close before the front's last trading day.

    Settlements are ticks, so that a roll follows them on their day and its close has the VaR of the new contracts.
    """
    contracts = pd.read_csv(DESK / "futures_contracts.csv", parse_dates=["last_trade"]).query("root == 'CL'")
    quotes = pd.read_csv(DESK / "futures_cl_ng_daily_2007-2025.csv.gz", parse_dates=["date"])
    settles = quotes[quotes["symbol"].isin(contracts["symbol"])].pivot(index="date", columns="symbol", values="settle")
    contracts = contracts[contracts["symbol"].isin(settles)].sort_values("last_trade")
    names, days = list(contracts["symbol"]), settles.index
    rolls = [days[days < last][-1] for last in contracts["last_trade"] if last <= days[-1]]
    legs = {"front": (1,), "spread": (1, -1)}
    events = positions(
        [
            (date, name, dict(zip(names[at + 1 :], sizes, strict=False)))
            for at, date in enumerate(rolls)
            for name, sizes in legs.items()
        ],
        "21h",
    )
    terms = {
        row.symbol: {"kind": "future", "curve": "CL", "multiplier": 1000, "expiry": str(row.last_trade.date())}
        for row in contracts.itertuples()
    }
    portfolios = {name: {"quantities": dict(zip(names, sizes, strict=False))} for name, sizes in legs.items()}
    ticks = settles.stack().dropna().rename("price").reset_index()
    ticks["timestamp"] = (ticks.pop("date") + pd.Timedelta("20h")).dt.tz_localize("UTC")
    found = replayed({"interval": "1d", "instruments": terms, "portfolios": portfolios}, ticks, events)
    changes, front = (
        settles[names].diff().to_numpy(),
        np.searchsorted(np.array(rolls, "M8[ns]"), days.to_numpy("M8[ns]")),
    )
    for name, sizes in legs.items():
        by_hand = sum(1000 * size * changes[np.arange(len(days)), front + leg] for leg, size in enumerate(sizes))
        judged(name, found[name], "2008")
        pnl = found[name]["pnl"]
        difference = np.nanmax(np.abs(pnl - by_hand))
        print(f"  largest difference in P&L {difference:.1e}; on 2020-04-20 {pnl['2020-04-20']:.0f}")


def straddle():
    """Sold at the money with 30 days to run, and rolled at the last close that leaves it five or more."""
    prices = dated(DESK / "daily_spx_ivol_2007-2018.csv")[["SPX", "ATM_30D"]].dropna()
    terms, holdings, date = {}, [], prices.index[0]
    while date < prices.index[-1]:
        keys = {
            "kind": "option",
            "underlying": "SPX",
            "multiplier": 100,
            "volatility": "ATM_30D",
            "strike": prices["SPX"][date],
        }
        pair = {
            f"{right}-{date.date()}": {"right": right, "expiry": str((date + pd.Timedelta("30D")).date()), **keys}
            for right in ("call", "put")
        }
        terms |= pair
        holdings.append((date, "short", dict.fromkeys(pair, -1)))
        date = prices.loc[: date + pd.Timedelta("25D")].index[-1]
    book = {
        "symbols": ["SPX"],
        "instruments": terms,
        "portfolios": {"short": {"quantities": {}}, "index": {"exposures": {"SPX": 1}}},
    }
    found = replayed(book, prices, positions(holdings))
    judged("Full revaluation", short := found["short"], "2009")
    delta = short["greeks"].map(lambda rows: abs(rows[0]["delta"]), na_action="ignore")
    deviation = np.sqrt((np.log(prices["SPX"]).diff() ** 2).ewm(alpha=0.06).mean())
    judged("Delta-normal, on RiskMetrics", short, "2009", norm.ppf(0.99) * delta * deviation)


def chain():
    """Short one of each option quoted on every day of February 2018, after two years of the index and the VIX."""
    quotes = pd.read_csv(DESK / "options_spxw_daily_2018-01_02.csv.gz", parse_dates=["date"]).query(
        "expiry == '2018-02-28'"
    )
    middles = quotes.assign(middle=(quotes["bid"] + quotes["ask"]) / 2).pivot(
        index="date", columns="symbol", values="middle"
    )
    index = dated(DESK / "daily_spx_ivol_2007-2018.csv")[["SPX"]].join(
        dated(DESK / "daily_vix_family_1990-2026.csv")["VIX"]
    )
    keys = {
        "kind": "option",
        "underlying": "SPX",
        "multiplier": 100,
        "volatility": "VIX",
        "expiry": "2018-02-28T21:00:00Z",
    }
    terms = {row.symbol: {"right": row.right, "strike": row.strike, **keys} for row in quotes.itertuples()}
    held = middles.dropna(axis="columns")
    book = {"symbols": ["SPX"], "rate": 0.014, "instruments": terms, "portfolios": {"short": {"quantities": {}}}}
    events = positions([(middles.index[0], "short", dict.fromkeys(held, -1))])
    found = replayed(book, index.loc["2016":"2018-02-28"].join(middles), events)["short"].loc[middles.index[1] :]
    by_hand = -100 * held.diff().sum(axis=1)[1:]
    difference = (found["pnl"] - by_hand).abs().max()
    print(f"{len(terms)} options, {held.shape[1]} held; largest difference in P&L {difference:.1e}")
    print(found[["pnl", "var", "status"]].round().iloc[[0, 1, 2, 3, -2, -1]].to_string())


if __name__ == "__main__":
    for study in sys.argv[1:] or ("currencies", "oil", "straddle", "chain"):
        globals()[study]()

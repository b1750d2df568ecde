"""Gribisch (2016), Table 5, on `daily_europe5`: the 95% VaR of equal weights through 2008, learning from 2003.

Gribisch's models give their own distributions. They are refitted every 125 closes, where he refits daily.
"""

import pandas as pd

from benchmarks.pooling import DATA, judge, outcomes, replayed

NORMAL, OWN = {"tails": "normal"}, {"tails": "predictive"}
CONTENDERS = {
    "DCC-GARCH(2,1)": ({"model": "dcc", "order": [2, 1], "inference": "likelihood", **NORMAL}, 0.0916),
    "CCC-GARCH(1,1)": ({"model": "ccc", **NORMAL}, 0.0992),
    "BEKK(1,1)": ({"model": "bekk", "form": "full", "targeting": False, "inference": "likelihood", **NORMAL}, 0.0916),
    "Diagonal BEKK(1,1)": (
        {"model": "bekk", "form": "diagonal", "targeting": False, "inference": "likelihood", **NORMAL},
        0.1107,
    ),
    "EWMA": ({"model": "ewma", **NORMAL}, 0.0954),
    "One-factor SV": ({"model": "factor-sv", **OWN}, 0.0992),
    "WMSV": ({"model": "wmsv", **OWN}, 0.1527),
    "MS WMSV": ({"model": "ms-wmsv", **OWN}, 0.0878),
}
"""Each model's options, and its hit rate in Gribisch (2016)."""

if __name__ == "__main__":
    prices = pd.read_csv(DATA / "daily_europe5_1998-2015.csv").query("'2003' <= date < '2009'")
    tables, symbols = {"prices": prices}, list(prices.columns[1:])
    options = {name: chosen for name, (chosen, _) in CONTENDERS.items()}
    contest = replayed(tables, symbols, models=list(options), options=options)
    rows = [(name, outcomes(contest, 0.95, name), f"{published:.2%}") for name, (_, published) in CONTENDERS.items()]
    rows.append(("`pool` of these", outcomes(contest, 0.95), ""))
    rows.append(("`pool` of the default models", outcomes(replayed(tables, symbols), 0.95), ""))
    print("| Model | Days | Hit rate | Published | Coverage p | Independence p | Conditional coverage p |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, frame, published in rows:
        test = judge(frame.loc["2008":], 0.95)
        print(
            f"| {name} | {test.observations} | {test.breaches / test.observations:.2%} | {published} "
            f"| {test.kupiec_p:.4f} | {test.independence_p:.2f} | {test.conditional_coverage_p:.4f} |"
        )

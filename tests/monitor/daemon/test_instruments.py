"""A book with a currency, a future and options, on Apache Kafka."""

import json
from dataclasses import replace

import numpy as np

from connectors.times import MINUTE, SECOND, iso
from tests.broker.site import START, between, book, simulated

LEVELS = {"AAA": 100, "EURUSD": 1.1, "CLZ3": 78, "C100": 3, "P95": 1.2}
OPTION = {"kind": "option", "underlying": "AAA", "expiry": "2023-12-15", "multiplier": 100}
INSTRUMENTS = {
    "EUROS": {"kind": "cash", "currency": "EUR"},
    "CLZ3": {"kind": "future", "multiplier": 1000, "expiry": "2023-11-20", "curve": "CL"},
    "C100": OPTION | {"right": "call", "strike": 100},
}


def at(minute):
    return {"timestamp": iso(START + minute * MINUTE + 10 * SECOND)}


def test_closes_are_those_of_a_replay_through_a_restart_after_an_event_declares_an_option(site):
    desk = {"quantities": {"AAA": 500, "EUROS": 1e5, "CLZ3": -2, "C100": 10}}
    keys = {"currency": "USD", "fx": ["EURUSD"], "instruments": INSTRUMENTS, "portfolios": {"desk": desk}}
    site.configure({"us": book(["AAA"], tick_topics=[site.topic("ticks") + ".own"], **keys)})
    walks = simulated(12, tuple(LEVELS))
    walks = replace(walks, price=(walks.price * np.array(list(LEVELS.values()))[walks.symbol] / 100).round(5))
    ticks = list(zip(walks.time.tolist(), np.array(walks.names)[walks.symbol], walks.price.tolist(), strict=True))
    sale = {"type": "fill", "portfolio": "desk", "symbol": "P95", "quantity": -5, "price": 1.2}
    days = {
        (0, 8): [at(6) | {"type": "instrument", "symbol": "P95", "right": "put", "strike": 95} | OPTION],
        (8, 12): [at(9) | sale | {"id": "1"}],
    }
    for (first, last), events in days.items():
        (path := site.directory / f"events-{first}.jsonl").write_text("\n".join(map(json.dumps, events)))
        site.feed(site.file(between(ticks, first, last)), events=[path])
        with site.following() as us:
            us.wait_for_close(last)

    assert site.published() == site.replayed(site.file(ticks), events=sorted(site.directory.glob("events-*")))
    assert not site.messages("rejected")
    held = {row["symbol"] for row in site.messages("risk")[-1]["contributions"]}
    assert held == {*desk["quantities"], "P95"}

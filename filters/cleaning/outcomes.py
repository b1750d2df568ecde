"""What can become of a tick. Each meets exactly one of these ends."""

from enum import IntEnum


class Outcome(IntEnum):
    ACCEPTED = 0
    LATE = 1
    OUTSIDE_HOURS = 2
    UNKNOWN_SYMBOL = 3
    BAD_PRICE = 4
    CROSSED_QUOTE = 5
    WIDE_QUOTE = 6
    SAME_TIME = 7
    REPEATED_ID = 8
    SALE_CONDITION = 9
    CORRECTED = 10
    SPIKE = 11
    QUOTE_BESIDE_TRADES = 12


OUTCOMES = tuple(outcome.name.lower() for outcome in Outcome)
"""The keys of `Measurer.counts`."""

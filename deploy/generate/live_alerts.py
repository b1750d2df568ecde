"""The alerts on limits and live figures."""

from deploy.generate.alert import PORTFOLIO, Alert

LIVE_ALERTS = (
    Alert(
        "TailwatchLimitBreached",
        "max by (book, portfolio) (tailwatch_limit_breached) == 1",
        "0s",
        "critical",
        f"The VaR of {PORTFOLIO} is over its limit.",
        "See on the live page which positions carry the risk. Reduce them, or have the limit raised.",
    ),
)

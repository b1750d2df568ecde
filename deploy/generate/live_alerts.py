"""The alerts on limits and live figures."""

from deploy.generate.alert import PORTFOLIO, Alert

_LIMIT = "{{ .Labels.limit }}"

LIVE_ALERTS = (
    Alert(
        "TailwatchLimitBreached",
        "max by (book, portfolio) (tailwatch_limit_breached) == 1",
        "0s",
        "critical",
        f"The VaR of {PORTFOLIO} is over its limit.",
        "See on the live page which positions carry the risk. Reduce them, or have the limit raised.",
    ),
    Alert(
        "TailwatchOtherLimitBreached",
        'max by (book, portfolio, limit) (tailwatch_limits_state{limit!="var"}) == 2',
        "0s",
        "critical",
        f"{PORTFOLIO} is over its {_LIMIT} limit.",
        "See on the live page what it holds. Try a trade in its what-if form, or have the limit raised.",
    ),
    Alert(
        "TailwatchLimitWarning",
        "max by (book, portfolio, limit) (tailwatch_limits_state) == 1",
        "0s",
        "warning",
        f"{PORTFOLIO} is near its {_LIMIT} limit.",
        "Check further trades on the live page, or with `tailwatch what-if`, before they are made.",
    ),
    Alert(
        "TailwatchLiveFigureUnavailable",
        "max by (book, portfolio) (tailwatch_live_valid) == 0 and on (book) tailwatch_live_enabled == 1",
        "2m",
        "critical",
        f"{PORTFOLIO} has no live figure that can be relied on.",
        "Its limits may not follow its trades. Read the reasons on the live page, such as a rejected fill or a stale "
        "price; if there is no figure, read the log.",
    ),
)

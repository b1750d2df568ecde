"""The alerts, for Prometheus and for Grafana.

Each expression gives a series while something is wrong and none otherwise. They aggregate over workers, so that
an alert does not resolve and fire again when a book moves.
"""

from dataclasses import dataclass
from typing import Any, Literal

DATASOURCE = "tailwatch-prometheus"

# Not `$labels`, which some versions of Grafana take for an environment variable in a provisioned file.
_BOOK = "{{ .Labels.book }}"
_PORTFOLIO = "{{ .Labels.book }}/{{ .Labels.portfolio }}"


@dataclass(frozen=True)
class Alert:
    name: str
    expression: str
    lasting: str
    severity: Literal["critical", "warning"]
    summary: str
    action: str

    @property
    def description(self) -> dict[str, Any]:
        return {
            "for": self.lasting,
            "labels": {"severity": self.severity},
            "annotations": {"summary": self.summary, "description": self.action},
        }


ALERTS = (
    Alert(
        "TailwatchLimitBreached",
        "max by (book, portfolio) (tailwatch_limit_breached) == 1",
        "0s",
        "critical",
        f"The VaR of {_PORTFOLIO} is over its limit.",
        "See on the live page which positions carry the risk. Reduce them, or have the limit raised.",
    ),
    Alert(
        "TailwatchLossBeyondVar",
        "sum by (book, portfolio) (increase(tailwatch_var_breaches_total[15m])) > 0",
        "0s",
        "warning",
        f"{_PORTFOLIO} lost more than its VaR.",
        "Check that the move is real and not a bad price or an undeclared split. At 99%, one close in 100 does this.",
    ),
    Alert(
        "TailwatchBacktestRed",
        "max by (book, portfolio) (tailwatch_backtest_zone) == 2",
        "0s",
        "warning",
        f"The VaR of {_PORTFOLIO} is breached far too often.",
        "Take the VaR as too low. Replay the period, and run `tailwatch compare` to see which models hold up.",
    ),
    Alert(
        "TailwatchVarUnavailable",
        "max by (book, portfolio) (tailwatch_risk_valid) == 0",
        "2m",
        "critical",
        f"{_PORTFOLIO} has no VaR that can be relied on.",
        "Its limit is not being watched, even if a limit alert has just resolved. Read the reasons on the live page; "
        "if no worker runs the book, read the log.",
    ),
    Alert(
        "TailwatchFeedStale",
        "max by (book) (time() - tailwatch_last_tick_timestamp_seconds > 120 and tailwatch_market_open == 1)",
        "3m",
        "critical",
        f"The market of {_BOOK} is open, but no ticks are accepted.",
        "The figures are growing old. Check the feed's producer, and then the counts of late and rejected ticks.",
    ),
    Alert(
        "TailwatchLagGrowing",
        "max by (book) (tailwatch_lag_records > 1000 and deriv(tailwatch_lag_records[5m]) > 0)",
        "10m",
        "warning",
        f"{_BOOK} is falling behind its input.",
        "Add a worker, give the book its own tick topics, put several ticks in a message, or drop its slowest model.",
    ),
    Alert(
        "TailwatchDown",
        'up{job="tailwatch"} == 0 or absent(up{job="tailwatch"})',
        "1m",
        "critical",
        "A Tailwatch daemon is not answering.",
        "Read the end of its log and start it again. It resumes from its last committed close.",
    ),
)


def prometheus_rules() -> dict[str, Any]:
    rules = [{"alert": alert.name, "expr": alert.expression, **alert.description} for alert in ALERTS]
    return {"groups": [{"name": "tailwatch", "rules": rules}]}


def grafana_rules() -> dict[str, Any]:
    rules = [_grafana_rule(alert) for alert in ALERTS]
    group = {"orgId": 1, "name": "tailwatch", "folder": "Tailwatch", "interval": "10s", "rules": rules}
    return {"apiVersion": 1, "groups": [group]}


def _grafana_rule(alert: Alert) -> dict[str, Any]:
    def step(name: str, source: str, **model: Any) -> dict[str, Any]:
        period = {"from": 600, "to": 0}
        return {"refId": name, "datasourceUid": source, "relativeTimeRange": period, "model": {"refId": name, **model}}

    return {
        "uid": alert.name,
        "title": alert.name,
        "condition": "B",
        "data": [
            step("A", DATASOURCE, expr=alert.expression, instant=True, range=False),
            # Grafana fires on a value that is not zero, and Prometheus on any value.
            step("B", "__expr__", type="math", expression="is_number($A)"),
        ],
        "noDataState": "OK",
        "execErrState": "Error",
        **alert.description,
    }

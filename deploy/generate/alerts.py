"""The alerts, for Prometheus and for Grafana.

Each expression gives a series while something is wrong and none otherwise. They aggregate over workers, so that
an alert does not resolve and fire again when a book moves.
"""

from typing import Any

from deploy.generate.alert import BOOK, PORTFOLIO, Alert
from deploy.generate.live_alerts import LIVE_ALERTS

DATASOURCE = "tailwatch-prometheus"

ALERTS = (
    *LIVE_ALERTS,
    Alert(
        "TailwatchLossBeyondVar",
        "sum by (book, portfolio) (increase(tailwatch_var_breaches_total[15m])) > 0",
        "0s",
        "warning",
        f"{PORTFOLIO} lost more than its VaR.",
        "Check that the move is real and not a bad price or an undeclared split. At 99%, one close in 100 does this.",
    ),
    Alert(
        "TailwatchBacktestRed",
        "max by (book, portfolio) (tailwatch_backtest_zone) == 2",
        "0s",
        "warning",
        f"The VaR of {PORTFOLIO} is breached far too often.",
        "Take the VaR as too low. Replay the period, and run `tailwatch compare` to see which models hold up.",
    ),
    Alert(
        "TailwatchVarUnavailable",
        "max by (book, portfolio) (tailwatch_risk_valid) == 0",
        "2m",
        "critical",
        f"{PORTFOLIO} has no VaR that can be relied on.",
        "Its limit is not being watched, even if a limit alert has just resolved. Read the reasons on the live page; "
        "if no worker runs the book, read the log.",
    ),
    Alert(
        "TailwatchBookNotRunning",
        "max by (book) (tailwatch_book_running) == 0",
        "1m",
        "critical",
        f"No worker is running {BOOK}.",
        "Its log says why: a missing topic, a schema registry or Kafka out of reach, its state, or an internal error.",
    ),
    Alert(
        "TailwatchFigureOld",
        "min by (book) (tailwatch_risk_old) == 1",
        "30s",
        "critical",
        f"The last close of {BOOK} is old.",
        "The next is overdue by the wall clock. Check the lag, and whether one of the book's symbols comes delayed.",
    ),
    Alert(
        "TailwatchInputGap",
        "time() - max by (book) (max_over_time(tailwatch_last_gap_timestamp_seconds[15m])) < 900",
        "0s",
        "critical",
        f"Input of {BOOK} was deleted before it was used.",
        "The log names the topic. If it is the events topic, positions may be wrong until you state them again.",
    ),
    Alert(
        "TailwatchCloseLacksInput",
        "time() - max by (book) (max_over_time(tailwatch_last_input_fault_timestamp_seconds[15m])) < 900",
        "0s",
        "warning",
        f"A recent close of {BOOK} may lack input.",
        "Its risk messages give the reasons. Once the input is whole, `tailwatch state rewind` closes it again.",
    ),
    Alert(
        "TailwatchInputUnusable",
        "max by (book, cause) (tailwatch_unusable_input_ratio) > 0.05",
        "1m",
        "critical",
        f"Over 5% of the input of {BOOK} is late or rejected.",
        "Read the rejected topic. For late ticks, check the producers' clocks and the book's `allowed_lateness`.",
    ),
    Alert(
        "TailwatchFeedStale",
        "max by (book) (time() - tailwatch_last_tick_timestamp_seconds > 120 and tailwatch_market_open == 1)",
        "3m",
        "critical",
        f"The market of {BOOK} is open, but no ticks are accepted.",
        "The figures are growing old. Check the feed's producer, and then the counts of late and rejected ticks.",
    ),
    Alert(
        "TailwatchLagGrowing",
        "max by (book) (tailwatch_lag_records > 1000 and deriv(tailwatch_lag_records[5m]) > 0)",
        "10m",
        "warning",
        f"{BOOK} is falling behind its input.",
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

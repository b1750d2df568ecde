"""The Grafana dashboards: one for the risk manager and one for the operator."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import TypeAlias, TypeVar

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import (
    BarGaugeDisplayMode,
    BigValueColorMode,
    BigValueGraphMode,
    DataSourceRef,
    LineInterpolation,
    StackingMode,
    VizOrientation,
)

AnyPanel: TypeAlias = stat.Panel | timeseries.Panel | bargauge.Panel
Panel = TypeVar("Panel", stat.Panel, timeseries.Panel, bargauge.Panel)

_SOURCE = DataSourceRef("prometheus", "${datasource}")
_BOOK = 'book="$book"'
_PORTFOLIO = f'{_BOOK}, portfolio="$portfolio"'
_LEVEL = f'{_PORTFOLIO}, horizon="$horizon", confidence="$confidence"'
_POOL = f'{_LEVEL}, model="pool"'


def risk_dashboard() -> models.Dashboard:
    board = _dashboard("risk")
    board.with_variable(_variable("portfolio", f"tailwatch_risk_valid{{{_BOOK}}}"))
    board.with_variable(_variable("horizon", f"tailwatch_value_at_risk{{{_BOOK}}}", models.VariableSort.NUMERICAL_ASC))
    # Sorted as text, in which 0.99 comes after 0.975; Grafana's numerical sort would read both as 0.
    descending = models.VariableSort.ALPHABETICAL_DESC
    board.with_variable(_variable("confidence", f"tailwatch_value_at_risk{{{_BOOK}}}", descending))
    var, shortfall = _latest("value_at_risk", _POOL), _latest("expected_shortfall", _POOL)
    lights = {0: ("green", "green"), 1: ("yellow", "yellow"), 2: ("red", "red")}
    limit_states = {0: ("ok", "green"), 1: ("warning", "yellow"), 2: ("breached", "red")}
    use = _steps((None, "green"), (0.8, "yellow"), (1, "red"))
    validity = {0: ("unreliable", "red"), 1: ("valid", "green")}
    worst_limits = _each("portfolio", "limits_state", _BOOK)
    # A figure is reliable if it is live and valid or, in a book without live figures, valid at the last close.
    valid = f"{_each('portfolio', 'live_valid', _BOOK)} and on () {_latest('live_enabled')} == 1"
    panels: list[AnyPanel] = [
        _count("Portfolios over a limit", f"{worst_limits} == 2", "red"),
        _count("Portfolios near a limit", f"{worst_limits} == 1", "yellow"),
        _count(
            "Portfolios without a reliable figure",
            f"({valid} or {_each('portfolio', 'risk_valid', _BOOK)}) == 0",
            "red",
        ),
        _bars("The ten portfolios nearest a limit", "portfolio", "limits_use_ratio", _BOOK, "percentunit").thresholds(
            use
        ),
        _bars("Limits of $portfolio", "limit", "limits_use_ratio", _PORTFOLIO, "percentunit").thresholds(use),
        _figure("Live VaR", _latest("live_value_at_risk", _PORTFOLIO)),
        _figure("Live expected shortfall", _latest("live_expected_shortfall", _PORTFOLIO)),
        _figure("Day's P&L", _latest("day_pnl", _PORTFOLIO)),
        _state("Limits", _latest("limits_state", _PORTFOLIO), limit_states),
        _state("Live figures", _latest("live_valid", _PORTFOLIO), validity),
        _figure("Live as of", f"1000 * ({_latest('live_timestamp_seconds', _PORTFOLIO)} > 0)", "dateTimeFromNow"),
        _figure("Value-at-Risk", var),
        _figure("Expected shortfall", shortfall),
        _figure("VaR limit used", _latest("limit_use_ratio", _PORTFOLIO), "percentunit").thresholds(use),
        _state("Backtest", _latest("backtest_zone", _LEVEL), lights),
        _state("Figures", _latest("risk_valid", _PORTFOLIO), validity),
        _figure("As of", f"1000 * ({_latest('risk_timestamp_seconds', _PORTFOLIO)} > 0)", "dateTimeFromNow"),
        _chart(
            "Live VaR and the day's loss",
            {
                "live VaR": _latest("live_value_at_risk", _PORTFOLIO),
                "VaR limit": _latest("var_limit", _PORTFOLIO),
                "day's loss": f"-{_latest('day_pnl', _PORTFOLIO)}",
            },
        ),
        _by("Each limit used", "limit", "limits_use_ratio", _PORTFOLIO, "percentunit"),
        _by("Why VaR moved at each close", "cause", "value_at_risk_change", _PORTFOLIO),
        _bars("The ten worst losses in stress scenarios", "scenario", "stress_pnl", _PORTFOLIO, sign="-"),
        _bars("The ten groups with most VaR", "tag, value", "group_value_at_risk", _PORTFOLIO),
        _chart("Exposure", {side: _latest(f"{side}_exposure", _PORTFOLIO) for side in ("gross", "net")}),
        # Each has an axis of its own, since a delta is often a thousand times a theta.
        *(
            _by(greek.title(), "underlying", "greek", f'{_PORTFOLIO}, greek="{greek}"').span(6).no_value("No options")
            for greek in ("delta", "gamma", "vega", "theta")
        ),
        _chart(
            "P&L since the last close, against the forecast made then",
            {"P&L": _latest("running_pnl", _PORTFOLIO), "VaR": f"-{var}", "Expected shortfall": f"-{shortfall}"},
        ),
        _by("VaR by model", "model", "value_at_risk", _LEVEL),
        _by("Pool weights", "model", "pool_weight", _PORTFOLIO, "percentunit")
        .stacking(common.StackingConfig().mode(StackingMode.NORMAL))
        .fill_opacity(60),
        _chart(
            "Breaches in the backtest window",
            {
                "seen": _latest("backtest_breaches", _LEVEL),
                "expected": f"(1 - $confidence) * {_latest('backtest_observations', _LEVEL)}",
            },
        ),
        _chart(
            "Forecast volatility, the ten highest",
            {"{{symbol}}": f'topk(10, tailwatch_forecast_volatility{{{_BOOK}, horizon="$horizon"}})'},
            "percentunit",
        ),
        _chart(
            "Realized volatility since the last close, the ten highest",
            {"{{symbol}}": f"topk(10, tailwatch_running_volatility{{{_BOOK}}})"},
            "percentunit",
        ),
        _indicator("Probability of the turbulent regime", "turbulent_probability", "percentunit").span(24),
    ]
    return _with_panels(board, panels)


def operations_dashboard() -> models.Dashboard:
    durations = f"sum by (le) (rate(tailwatch_close_duration_seconds_bucket{{{_BOOK}}}[1h]))"
    workers = '{job="tailwatch"}'
    panels: list[AnyPanel] = [
        _figure("Workers up", f"sum(up{workers})"),
        _state("Book", _latest("book_running"), {0: ("not running", "red"), 1: ("running", "green")}),
        _state("Market", _latest("market_open"), {0: ("closed", "text"), 1: ("open", "green")}),
        _figure("Since the last tick", f"time() - {_latest('last_tick_timestamp_seconds')}", "s"),
        _figure("Failed models", f'sum(tailwatch_model_status{{{_BOOK}, status="failed"}})').thresholds(
            _steps((None, "green"), (1, "red"))
        ),
        _figure("Gaps in the input", _latest("input_gaps_total")).thresholds(_steps((None, "green"), (1, "red"))),
        _chart("Ticks a second", {"{{outcome}}": _rate("ticks_total", "outcome")}),
        _chart(
            "Rejected records a second", {"{{reason}}": _rate("rejected_records_total", "reason") + " or vector(0)"}
        ),
        _by("Input late or rejected, over ten minutes", "cause", "unusable_input_ratio", _BOOK, "percentunit"),
        _chart("Fills that came after their close", {"late fills": _latest("late_fills_total")}),
        _chart("Records waiting", {"lag": _latest("lag_records")}),
        _chart("Event time behind the clock", {"delay": f"time() - {_latest('event_time_seconds')}"}, "s"),
        _chart(
            "Time to compute and commit a close, over an hour",
            {"median": f"histogram_quantile(0.5, {durations})", "99%": f"histogram_quantile(0.99, {durations})"},
            "s",
        ),
        _by("Failed refits", "model", "model_refit_failures_total", _BOOK),
        _indicator("Effective sample size", "effective_sample_size"),
        _indicator("Coefficient of variation of the posterior's weights", "coefficient_of_variation"),
        _chart("Memory", {"{{instance}}": f"tailwatch_process_resident_memory_bytes{workers}"}, "bytes"),
        _chart("Cores", {"{{instance}}": f"rate(tailwatch_process_cpu_seconds_total{workers}[$__rate_interval])"}),
    ]
    return _with_panels(_dashboard("operations"), panels)


def _latest(metric: str, labels: str = _BOOK) -> str:
    """One series, whichever worker has the book."""
    return f"max(tailwatch_{metric}{{{labels}}})"


def _each(label: str, metric: str, labels: str) -> str:
    return f"max by ({label}) (tailwatch_{metric}{{{labels}}})"


def _legend(label: str) -> str:
    return " ".join("{{" + name + "}}" for name in label.split(", "))


def _rate(metric: str, label: str) -> str:
    return f"sum by ({label}) (rate(tailwatch_{metric}{{{_BOOK}}}[$__rate_interval]))"


def _dashboard(name: str) -> dashboard.Dashboard:
    return (
        dashboard.Dashboard(f"Tailwatch: {name}")
        .uid(f"tailwatch-{name}")
        .tags(["tailwatch"])
        .time("now-1h", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
        .with_variable(_variable("book", "tailwatch_book_active"))
    )


def _variable(
    label: str, series: str, sort: models.VariableSort = models.VariableSort.ALPHABETICAL_ASC
) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(label).datasource(_SOURCE).query(f"label_values({series}, {label})")
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(sort)


def _with_panels(board: dashboard.Dashboard, panels: list[AnyPanel]) -> models.Dashboard:
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board.build()


def _querying(panel: Panel, title: str, queries: Mapping[str, str], unit: str) -> Panel:
    for letter, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        # A figure is an instant query: over a range it would go on showing a value that has ceased to exist.
        panel.with_target(query.range() if isinstance(panel, timeseries.Panel) else query.instant())
    return panel.title(title).datasource(_SOURCE).unit(unit)


def _figure(title: str, expression: str, unit: str = "short") -> stat.Panel:
    panel = _querying(stat.Panel(), title, {title: expression}, unit).span(4).height(4).no_value("none")
    return (
        panel.graph_mode(BigValueGraphMode.NONE).color_mode(BigValueColorMode.VALUE).thresholds(_steps((None, "text")))
    )


def _count(title: str, expression: str, colour: str) -> stat.Panel:
    panel = _figure(title, f"count({expression}) or 0 * {_latest('book_active')}").span(8)
    return panel.thresholds(_steps((None, "text"), (1, colour)))


def _bars(title: str, label: str, metric: str, labels: str, unit: str = "short", sign: str = "") -> bargauge.Panel:
    """The ten largest now."""
    largest = f"sort_desc(topk(10, {sign}{_each(label, metric, labels)}))"
    panel = _querying(bargauge.Panel(), title, {_legend(label): largest}, unit).span(12).height(8).no_value("none")
    panel.orientation(VizOrientation.HORIZONTAL).display_mode(BarGaugeDisplayMode.BASIC).min(0)
    # Grafana names a lone bar only if it is told to.
    return panel.display_name(" ".join(f"${{__field.labels.{name}}}" for name in label.split(", "))).thresholds(
        _steps((None, "blue"))
    )


def _state(title: str, expression: str, meanings: Mapping[int, tuple[str, str]]) -> stat.Panel:
    results = {str(value): models.ValueMappingResult(text, colour) for value, (text, colour) in meanings.items()}
    return _figure(title, expression).mappings([models.ValueMap(results)])


def _steps(*steps: tuple[float | None, str]) -> dashboard.ThresholdsConfig:
    thresholds = [models.Threshold(value, colour) for value, colour in steps]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(thresholds)


def _chart(title: str, queries: Mapping[str, str], unit: str = "short") -> timeseries.Panel:
    panel = _querying(timeseries.Panel(), title, queries, unit)
    return panel.span(12).height(8).line_interpolation(LineInterpolation.STEP_AFTER)


def _by(title: str, label: str, metric: str, labels: str, unit: str = "short") -> timeseries.Panel:
    return _chart(title, {_legend(label): _each(label, metric, labels)}, unit)


def _indicator(title: str, name: str, unit: str = "short") -> timeseries.Panel:
    panel = _by(title, "model", "model_indicator", f'{_BOOK}, indicator="{name}"', unit)
    return panel.no_value("No model of this book reports it")

"""A spillover study as text."""

from collections.abc import Iterator, Mapping
from itertools import groupby

from filters.spillover.phases import ELEMENTS, PHASES
from monitor.offline.evaluation.tables import text_table
from monitor.offline.spillover.analysis import Result

_SHOWN = (1, 2, 3, 5, 10, 20, 50, 100)


def as_text(result: Result) -> str:
    first, second = result["symbols"]
    names = (f"{first} alone", f"{first} overlap", "covariance", f"{second} overlap", f"{second} alone")
    labels = dict(zip(ELEMENTS, names, strict=True))
    heading = (
        f"{first} ({result['calendars'][0]}) and {second} ({result['calendars'][1]}): {_span(result)}\n"
        f"{_persistence(result)}"
    )
    phases = dict(zip(PHASES, (names[0], "overlap", names[-1]), strict=True))
    orders = ([phases[phase], *map(str, lags)] for phase, lags in result["orders"].items())
    shocks = groupby(result["responses"], lambda row: row["shock"])
    sections = [
        heading,
        text_table("Lags", ["Phase", "Own expectation", "Own outcome", "Other phases"], orders),
        _effects(result["effects"], labels),
        *(_responses(labels[shock], list(rows), result["confidence"], labels) for shock, rows in shocks),
        _diagnostics(result["diagnostics"], labels),
        *(_crisis(result["crisis"], labels, phases) if "crisis" in result else ()),
        _forecast(result["forecast"], labels),
    ]
    return "\n\n".join(sections)


def _span(result: Result) -> str:
    return f"{result['days']:,} days, {result['first'][:10]} to {result['last'][:10]}"


def _persistence(result: Result) -> str:
    radius = result["mean_radius"]
    return f"Persistence from day to day: {radius:.3f} ({'stationary' if radius < 1 else 'NOT stationary'})"


def _diagnostics(tests: list[Result], labels: Mapping[str, str]) -> str:
    rows = (
        [
            f"F, {labels[test['element']]}" if test["element"] else "Portmanteau, all five",
            str(test["lags"]),
            f"{test['statistic']:.2f}",
            f"{test['p_value']:.3f}",
        ]
        for test in tests
    )
    return text_table("Residuals: a small p says that they are predictable", ["Test", "Lags", "Statistic", "p"], rows)


def _crisis(crisis: Result, labels: Mapping[str, str], phases: Mapping[str, str]) -> Iterator[str]:
    formats = {"restrictions": "d", "statistic": ".1f", "p_value": ".3f", "robust_statistic": ".1f"}
    formats["robust_p_value"] = ".3f"
    rows = (
        [phases.get(test["phase"], test["phase"]), *(format(test[key], spec) for key, spec in formats.items())]
        for test in crisis["tests"]
    )
    title = f"The crisis, {_span(crisis)}: a small p says that it has parameters of its own"
    yield text_table(title, ["Phase", "Restrictions", "Likelihood ratio", "p", "Robust ratio", "Robust p"], rows)
    for regime in ("outside", "during"):
        effects = _effects(crisis[regime]["effects"], labels)
        yield f"{regime.capitalize()} the crisis. {_persistence(crisis[regime])}\n{effects}"


def _effects(effects: list[Result], labels: Mapping[str, str]) -> str:
    rows = (
        [labels[source], *(f"{row['value']:z.3f} ({row['error']:.3f})" for row in group)]
        for source, group in groupby(effects, lambda row: row["from"])
    )
    title = "Direct effect of a unit in the row on the column's next expectation (robust standard error)"
    return text_table(title, ["From", *labels.values()], rows)


def _responses(shock: str, responses: list[Result], confidence: float, labels: Mapping[str, str]) -> str:
    paths = [[row for row in responses if row["element"] == element] for element in ELEMENTS]
    rows = (
        [str(day), *("{:z.1%} [{:z.1%}, {:z.1%}]".format(row["value"], *row["band"]) for row in cells)]
        for day, cells in enumerate(zip(*paths, strict=True), 1)
        if day in (*_SHOWN, len(paths[0]))
    )
    title = (
        f"After the variance of {shock} doubles: the rise at each phase's next turns, with {100 * confidence:g}% bands"
    )
    return text_table(title, ["Turn", *labels.values()], rows)


def _forecast(forecast: list[Result], labels: Mapping[str, str]) -> str:
    values = {row["element"]: row["value"] for row in forecast}
    correlation = values["covariance"] / (values["first_overlap"] * values["second_overlap"]) ** 0.5
    rows = [[labels[element], f"{value**0.5:.3%}"] for element, value in values.items() if element != "covariance"]
    title = f"Forecast of the next three phases, in order; the correlation in the overlap is {correlation:.2f}"
    return text_table(title, ["Phase", "Volatility"], rows)

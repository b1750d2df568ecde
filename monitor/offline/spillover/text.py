"""A spillover study as text."""

from collections.abc import Mapping
from itertools import groupby

from filters.spillover.phases import ELEMENTS
from monitor.offline.evaluation.tables import text_table
from monitor.offline.spillover.analysis import Result

_SHOWN = (1, 2, 3, 5, 10, 20, 50, 100)


def as_text(result: Result) -> str:
    first, second = result["symbols"]
    names = (f"{first} alone", f"{first} overlap", "covariance", f"{second} overlap", f"{second} alone")
    labels = dict(zip(ELEMENTS, names, strict=True))
    radius = result["mean_radius"]
    heading = (
        f"{first} ({result['calendars'][0]}) and {second} ({result['calendars'][1]}): "
        f"{result['days']:,} days, {result['first'][:10]} to {result['last'][:10]}\n"
        f"Persistence from day to day: {radius:.3f} ({'stationary' if radius < 1 else 'NOT stationary'})"
    )
    shocks = groupby(result["responses"], lambda row: row["shock"])
    responses = [_responses(labels[shock], list(rows), result["confidence"], labels) for shock, rows in shocks]
    return "\n\n".join(
        [heading, _effects(result["effects"], labels), *responses, _forecast(result["forecast"], labels)]
    )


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

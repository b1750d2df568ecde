"""A study as text for people."""

import math
from collections.abc import Iterator, Sequence

from connectors.times import iso
from filters.evaluation.diagnostics import Diagnostic
from filters.model import Parameter
from monitor.offline.evaluation.tables import text_table
from monitor.offline.fitting.result import Fit, Study

_MOST_PARAMETERS = 150
_MOST_TESTS = 15
_LEVEL = 0.01
_TESTS = {
    "ljung_box": "Ljung-Box on residual cross-products",
    "f_test": "F-test of each on the past of all",
    "portmanteau": "Portmanteau test of them together",
    "jarque_bera": "Jarque-Bera on residuals",
}


def describe(study: Study) -> str:
    return "\n\n".join(section for fit in study.fits for section in _sections(study.model, fit) if section)


def _sections(model: str, fit: Fit) -> Iterator[str]:
    symbols = [f"[{position}] {symbol}" for position, symbol in enumerate(fit.symbols, 1)]
    first, last = (iso(time).removesuffix("T23:59:59Z") for time in (fit.times[0], fit.times[-1]))
    yield "\n".join(
        [
            f"{model} on {', '.join(symbols) if len(symbols) > 1 else fit.symbols[0]}",
            f"{len(fit.times):,} intervals, {first} to {last}",
            *(f"Note: {note}." for note in fit.notes),
        ]
    )
    yield _parameters(fit.estimate.parameters)
    statistics = {"log_likelihood": fit.estimate.log_likelihood, **fit.estimate.statistics}
    if rows := [[name, _number(value)] for name, value in statistics.items() if value is not None]:
        yield text_table("Statistics", ["", "value"], rows)
    for test in _TESTS:
        yield _tests(fit, [each for each in fit.diagnostics if each.test == test])


def _parameters(parameters: Sequence[Parameter]) -> str:
    if not parameters:
        return ""
    shown, sampled = parameters[:_MOST_PARAMETERS], any(parameter.interval for parameter in parameters)
    header = ("posterior mean", "s.d.") if sampled else ("estimate", "robust s.e.")
    rows = []
    for each in shown:
        numbers = (
            each.value,
            each.error,
            *(each.interval or (None, None)),
            each.numerical_error,
            each.maximum_likelihood,
        )
        rows.append([each.name, *map(_number, numbers)])
    lines = [text_table("Parameters", ["", *header, "2.5%", "97.5%", "Monte Carlo s.e.", "max. likelihood"], rows)]
    if sampled and not all(each.interval for each in shown):
        lines.append("A row without an interval is a point estimate, with its robust standard error.")
    if len(parameters) > len(shown):
        lines.append(f"... and {len(parameters) - len(shown):,} more, which --json lists.")
    return "\n".join(lines)


def _tests(fit: Fit, tests: Sequence[Diagnostic]) -> str:
    if not tests:
        return ""
    title = _TESTS[tests[0].test] + (f", {tests[0].lags} lags" if tests[0].lags else "")
    title += f": {sum(each.p_value < _LEVEL for each in tests)} of {len(tests)} reject at {_LEVEL:.0%}"
    if len(tests) > _MOST_TESTS:
        title, tests = f"{title}; the worst {_MOST_TESTS}", sorted(tests, key=lambda each: -each.statistic)
    rows = [
        [" x ".join(fit.named(each.symbols)) or "all", f"{each.statistic:.1f}", f"{each.p_value:.3f}"] for each in tests
    ]
    return text_table(title, ["", "statistic", "p"], rows[:_MOST_TESTS])


def _number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return ""
    if abs(value) >= 1000:
        return f"{value:.0f}" if value == round(value) else f"{value:.3f}"
    return f"{value:.5g}"

"""A comparison as text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from monitor.offline.evaluation.economics import STRATEGIES
from monitor.offline.evaluation.ranking import Result

_CRITERIA = {
    "tick_loss": "Tick loss",
    "log_score": "Log score (higher is better)",
    "censored_score": "Censored score (higher is better)",
    "tail_score": "Tail score (higher is better)",
    "frobenius": "Frobenius loss",
    "qlike": "QLIKE loss",
}
_LEGEND = """\
A small p-value is evidence against the VaR (Coverage, Kupiec, Indep., Cond. cov.), the ES, or equal loss (DM).
Zone: the Basel-style traffic light. Tick loss: per cent of gross exposure. DM: positive where the pool did better.
MCS: * marks the 90% model confidence set. LMW, Sub.: small p rejects the dominance. KRS: small p supports it."""


def as_text(result: Result) -> str:
    parts = []
    for name, book in result["books"].items():
        parts.append(f"Book {name}: {book['closes']:,} closes, {book['first']} to {book['last']}")
        for owner, portfolio in book["portfolios"].items():
            states = ", ".join(f"{count:,} {status}" for status, count in portfolio["status"].items())
            parts.append(f"== Portfolio {owner} ({states})")
            parts += _backtests(portfolio["backtests"])
            parts += map(_ranking, portfolio["rankings"])
        if book["rankings"]:
            parts += ["== Covariance forecasts", *map(_ranking, book["rankings"])]
        if book.get("economics"):
            parts += _economics(book["economics"])
    return "\n\n".join([*parts, _LEGEND])


def _backtests(backtests: list[Result]) -> Iterator[str]:
    header = ["Model", "Forecasts", "Breaches", "Rate", "Coverage", "Kupiec", "Indep.", "Cond. cov.", "ES", "Zone"]
    tests = ("coverage_p", "kupiec_p", "independence_p", "conditional_coverage_p", "es_p")
    for (horizon, confidence), group in groupby(backtests, lambda row: (row["horizon"], row["confidence"])):
        rows = (
            [
                row["model"],
                f"{row['observations']:,}",
                f"{row['breaches']:,}",
                f"{row['breach_rate']:.2%}",
                *(f"{row[test]:.3f}" for test in tests),
                row["zone"],
            ]
            for row in group
        )
        yield text_table(f"Backtests of the {100 * confidence:g}% VaR, horizon {horizon}", header, rows)


def _ranking(ranking: Result) -> str:
    title = _CRITERIA[ranking["criterion"]]
    if "confidence" in ranking:
        title += (
            f" {'beyond' if ranking['criterion'] == 'tail_score' else 'of'} the {100 * ranking['confidence']:g}% VaR"
        )
    rows = (
        [
            row["model"],
            f"{row['mean']:#.5g}",
            *(_cell(row, key, form) for key, form in (("diebold_mariano", ".2f"), ("diebold_mariano_p", ".3f"))),
            ("* " if row.get("confidence_set_p", 0) >= 0.1 else "") + _cell(row, "confidence_set_p", ".3f"),
        ]
        for row in ranking["models"]
    )
    title += f", horizon {ranking['horizon']}, {_sample(ranking)}"
    return text_table(title, ["Model", "Mean", "DM", "DM p", "MCS p"], rows)


def _economics(economics: Result) -> Iterator[str]:
    yield f"== Portfolio choice, {_sample(economics)}; a year is {economics['closes_a_year']:,} closes"
    header = [
        "Model",
        "Return",
        "Volatility",
        "Realized",
        "Sharpe",
        "Pool over it: LMW",
        "Sub.",
        "KRS",
        "It over pool: LMW",
        "Sub.",
        "KRS",
    ]
    target = f"Target return {economics['target_return']:.1%}, cash at {economics['risk_free']:.1%}"
    for strategy in economics["strategies"]:
        rows = (
            [
                row["model"],
                *(f"{row[key]:.2%}" for key in ("return", "volatility", "realized_volatility")),
                _cell(row, "sharpe", ".2f"),
                *(
                    _cell(row.get(claim, {}), test, ".3f")
                    for claim in ("pool_dominates", "dominates_pool")
                    for test in ("linton_p", "linton_subsampled_p", "kaur_p")
                ),
            ]
            for row in strategy["models"]
        )
        goal = "Minimum variance" if strategy["strategy"] == "minimum_variance" else target
        yield text_table(f"{goal}, {'with' if strategy['short_sales'] else 'without'} short sales", header, rows)
    if len(economics["strategies"]) < len(STRATEGIES):
        yield "Without short sales the target return is out of reach: no symbol beat cash."
    if points := economics["frontier"]:
        rows = (
            [column[0]["model"], *(f"{row['realized_volatility']:.2%}" for row in column)]
            for column in zip(*(point["models"] for point in points), strict=True)
        )
        header = ["Model", *(f"{point['target_return']:.1%}" for point in points)]
        yield text_table("Efficient frontier: realized volatility at each target return", header, rows)
    if all(len(strategy["models"]) == 1 for strategy in economics["strategies"]):
        yield "To see each model beside the pool, replay with `publish_models = true`."


def _sample(result: Result) -> str:
    left_out = f" (too seldom live: {', '.join(result['left_out'])})" if result["left_out"] else ""
    return f"on {result['observations']:,} shared forecasts{left_out}"


def _cell(row: Result, key: str, form: str) -> str:
    return format(row[key], form) if key in row else ""


def text_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Never cut to the terminal's width, since a shortened number is a wrong one. Empty columns are left out."""
    names, *columns = (column for column in zip(header, *rows, strict=True) if any(column[1:]))
    padded = [[name.ljust(max(map(len, names))) for name in names]]
    padded += [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join([title, *("  " + "  ".join(line).rstrip() for line in zip(*padded, strict=True))])

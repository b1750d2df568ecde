"""The arguments and options of every command that reads files.

@with_input_options
def command(files: Files = None, returns: Returns = None, *, input_options: InputOptions) -> None:
    inputs = input_options.inputs(files, returns=returns)
"""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from connectors.errors import InputError

if TYPE_CHECKING:
    from connectors.input_settings import InputSettings
    from monitor.offline.inputs import Inputs


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...", help="Ticks, bars or daily prices: CSV, a workbook, Parquet or JSON Lines; - for stdin."
    ),
]
Returns = Annotated[Path | None, _option("--returns", "FILE", "A daily table of returns: logarithms, by default.")]
Realized = Annotated[Path | None, _option("--realized", "FILE", "A daily table of realized covariances.")]
Events = Annotated[list[Path] | None, _option("--events", "FILE", "Positions, splits, dividends and covariates.")]

_Text = str | None
_OPTIONS = {
    "fields": Annotated[list[str] | None, _option("--field", "FIELD=NAME", "The column for a field: price=Last.")],
    "where": Annotated[list[str] | None, _option("--where", "COLUMN=VALUE", "Read only the rows that have this.")],
    "sheet": Annotated[_Text, _option("--sheet", "NAME", "The sheet to read, of a workbook that has several.")],
    "columns": Annotated[_Text, _option("--columns", "A,B,...", "The header of files that have none.")],
    "symbol": Annotated[_Text, _option("--symbol", "NAME", "The symbol of files that have no column for it.")],
    "date": Annotated[_Text, _option("--date", "YYYY-MM-DD", "The date of files that give only the time of day.")],
    "name_pattern": Annotated[_Text, _option("--name-pattern", "PATTERN", "File names, like '{date}_{symbol}_*'.")],
    "timezone": Annotated[_Text, _option("--timezone", "ZONE", "The zone of stamps that name none.")],
    "day_first": Annotated[bool | None, _option("--day-first/--month-first", None, "How to read 04/09/2023.")],
    "time_unit": Annotated[_Text, _option("--time-unit", "s|ms|us|ns", "The unit of times counted from midnight.")],
    "bar_shift": Annotated[_Text, _option("--bar-shift", "LENGTH", "From a bar's stamp to its end: 1h, or 0s.")],
    "price_scale": Annotated[float | None, _option("--price-scale", "N", "What prices were multiplied by.")],
    "units": Annotated[_Text, _option("--units", "fraction|percent", "The units of a table's returns.")],
    "simple_returns": Annotated[
        bool | None, _option("--simple-returns/--log-returns", None, "Whether returns are P1/P0 - 1, or logarithms.")
    ],
    "decimal": Annotated[_Text, _option("--decimal", "point|comma", "The decimal mark, where 1,234 leaves it open.")],
    "encoding": Annotated[_Text, _option("--encoding", "NAME", "The encoding of text that is not Unicode.")],
    "max_closure": Annotated[_Text, _option("--max-closure", "LENGTH", "The longest leap that one tick may make.")],
}
_PAIRS = {
    "fields": "--field takes our field and the file's name for it, like --field price=Last",
    "where": "--where takes a column and its value, like --where action=T",
}


@dataclass(frozen=True)
class InputOptions:
    """The input options that were given, by their keys under `[input]`."""

    given: dict[str, Any] = field(default_factory=dict)

    def settings(self, base: "InputSettings | None" = None) -> "InputSettings":
        """The configuration's settings, with the command line's laid over them."""
        from pydantic import ValidationError

        from connectors.input_settings import InputSettings

        values = base.model_dump(exclude_unset=True) if base else {}
        given = dict(self.given)
        if "columns" in given:
            given["columns"] = [name.strip() for name in given["columns"].split(",")]
        for key in _PAIRS.keys() & given.keys():
            if not all("=" in pair for pair in given[key]):
                raise InputError(_PAIRS[key])
            pairs = dict(pair.split("=", 1) for pair in given[key])
            if len(pairs) < len(set(given[key])):
                raise InputError(f"--{key.removesuffix('s')} gives one name two values: {', '.join(given[key])}")
            given[key] = values.get(key, {}) | pairs
        try:
            return InputSettings.model_validate(values | given)
        except ValidationError as error:
            problem = error.errors()[0]
            flag = str(problem["loc"][0]).replace("_", "-").replace("fields", "field")
            raise InputError(f"--{flag}: {problem['msg'].removeprefix('Value error, ')}") from None

    def inputs(
        self,
        files: Sequence[Path] | None,
        returns: Path | None = None,
        realized: Path | None = None,
        events: Sequence[Path] | None = None,
        base: "InputSettings | None" = None,
    ) -> "Inputs":
        from monitor.offline.inputs import Inputs

        return Inputs(tuple(files or ()), returns, realized, tuple(events or ()), self.settings(base))


def tell_how_read(inputs: "Inputs") -> None:
    """On standard error, so that what programs read stays as it is."""
    print(*inputs.account(), sep="\n", file=sys.stderr)
    inputs.warn_of_unused_options()


def with_input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each key of `[input]`, gathered into its `input_options` parameter."""

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        given = {key: value for key in _OPTIONS if (value := arguments.pop(f"input_{key}", None)) not in (None, [])}
        command(**arguments, input_options=InputOptions(given))

    signature = inspect.signature(command, eval_str=True)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "input_options"]
    parameters += [
        inspect.Parameter(f"input_{key}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for key, annotation in _OPTIONS.items()
    ]
    gathering.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering

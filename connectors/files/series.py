"""An outside series from a file, such as a volatility index."""

from pathlib import Path

import numpy as np

from connectors.codecs.stamps import Times
from connectors.errors import InputError
from connectors.files.columns import Values, read_columns
from connectors.files.layout import read_layout
from connectors.files.names import listed
from connectors.input_settings import InputSettings


def read_series(path: Path, column: str | None, settings: InputSettings) -> tuple[Times, Values]:
    """Times, ascending, and finite values. A date counts at its end, 23:59:59 UTC, as the row of a daily table does.

    Without `column`, the file's only column of numbers is read, or else its price.
    """
    layout = read_layout(path, settings)
    if column is not None:
        place = layout.column(column)
    else:
        place = layout.numeric[0] if len(layout.numeric) == 1 else layout.fields.get("price")
    if place is None:
        problem = f"has no column {column}" if column else "has several series, so name the column"
        raise InputError(f"{path} {problem}; its columns are {listed(layout.header)}")
    series = read_columns(layout, {"": place}, layout.daily)[""]
    if not len(series.times):
        raise InputError(f"{path}: the column {layout.header[place]} is empty")
    order = np.argsort(series.times, kind="stable")
    return series.times[order], series.values[order]

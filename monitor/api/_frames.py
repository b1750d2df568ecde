"""Frames in and out. On the way in they become files, so that they face the same checks as any other input."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from connectors.codecs.stamps import read_stamps
from connectors.errors import InputError
from connectors.files.account import Account
from connectors.files.dates import Dating
from connectors.files.header import from_two_levels
from connectors.input_settings import InputSettings
from filters.arrays import Array
from monitor.offline.inputs import Inputs

File: TypeAlias = str | PathLike[str]
Table: TypeAlias = pd.DataFrame | pd.Series | File


@contextmanager
def as_inputs(
    data: Table | Sequence[Table] | None,
    returns: Table | None,
    realized: Table | None,
    events: Table | None,
    settings: InputSettings,
) -> Iterator[Inputs]:
    with TemporaryDirectory(prefix="tailwatch-") as directory:

        def file(table: Table, name: str) -> Path:
            if isinstance(table, str | PathLike):
                return Path(table)
            if not isinstance(table, pd.DataFrame | pd.Series):
                raise InputError(f"`{name}` is a pandas frame or the path of a file, not a {type(table).__name__}")
            _write(pd.DataFrame(table), path := Path(directory, name), settings)
            return path

        tables = [] if data is None else data if isinstance(data, list | tuple) else [data]
        try:
            inputs = Inputs(
                [file(table, f"data[{place}]" if len(tables) > 1 else "data") for place, table in enumerate(tables)],
                None if returns is None else file(returns, "returns"),
                None if realized is None else file(realized, "realized"),
                [] if events is None else [file(events, "events")],
                settings,
            )
            yield inputs
            inputs.warn_of_unused_options()
        except InputError as error:
            raise InputError(str(error).replace(str(Path(directory, " ")).rstrip(), "the frame ")) from None


def _write(frame: pd.DataFrame, path: Path, settings: InputSettings) -> None:
    if frame.empty:
        raise InputError(f"{path} is empty")
    if frame.columns.nlevels == 2:
        upper, lower = (list(map(str, frame.columns.get_level_values(level))) for level in (0, 1))
        if names := from_two_levels(upper, lower, settings, Account()):
            frame = frame.set_axis(names, axis="columns").drop(columns="", errors="ignore")
    if isinstance(frame.columns, pd.MultiIndex) or frame.columns.has_duplicates:
        raise InputError(f"{path} needs one level of column names, each used once, or two as yfinance gives them")
    frame = frame.rename(columns=str)
    if path.name == "events":
        frame = frame.reset_index(names="timestamp") if isinstance(frame.index, pd.DatetimeIndex) else frame
        frame.to_json(path, orient="records", lines=True, date_format="iso", date_unit="ns", double_precision=15)
        return
    if path.name == "realized" and frame.index.nlevels == 2:
        frame = frame.unstack()
        frame.columns = [f"{column}_{row}" for column, row in frame.columns]
    try:
        _with_dates_as_text(_with_time_column(frame, settings)).to_parquet(path, index=False)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path} has a column of mixed or unknown types: {error.args[-1]}") from None


def _with_dates_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Parquet has no type for dates among times, or for times of several zones."""
    mixed = [
        name
        for name, column in frame.items()
        if column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime")
    ]
    return frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in mixed})


def _with_time_column(frame: pd.DataFrame, settings: InputSettings) -> pd.DataFrame:
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex):
        return frame.reset_index(drop=pd.api.types.is_integer_dtype(index))
    if {"symbol", "ticker", "price", "bid"} & set(frame.columns.str.lower()):
        return frame.reset_index(names="date" if str(index.name).lower() == "date" else "timestamp")
    stamps = read_stamps(pa.array(index))
    days = Dating.of(stamps, settings.timezone).days(stamps)[0]
    if len(np.unique(days)) == index.nunique(dropna=False):
        return frame.set_axis(pd.to_datetime(days).date).reset_index(names="date")
    bars = frame.rename_axis(index="timestamp", columns="symbol").stack().dropna()
    return bars.rename("price").reset_index()


def utc_index(times: Sequence[int]) -> pd.DatetimeIndex:
    return pd.to_datetime(list(times), unit="ns", utc=True).rename("as_of")


def stacked(matrices: Array, times: pd.DatetimeIndex, symbols: Sequence[str]) -> pd.DataFrame:
    """(T, k, k) as pandas lays out a rolling covariance: `.loc[time]` is one matrix."""
    index = pd.MultiIndex.from_product([times, symbols], names=["as_of", "symbol"])
    return pd.DataFrame(np.reshape(matrices, (-1, len(symbols))), index, list(symbols))

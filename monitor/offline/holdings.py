"""What files of positions say of a new book: its portfolios, their symbols, and the terms that those are held on."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from connectors.errors import InputError
from connectors.files.names import listed, plain
from connectors.files.positions import PositionsFile, PositionsTable
from connectors.files.small_table import SmallTable
from connectors.files.source import Source, open_source
from connectors.files.spelling import bare
from monitor.config.sections import MAX_PORTFOLIOS, MAX_SYMBOLS
from monitor.offline.inputs import Inputs

_MULTIPLIERS = ("multiplier", "contractmultiplier", "contractsize", "pointvalue")
_OPTION_TERMS = ("strike", "strikeprice", "putcall", "callput")
_PENCE = ("GBp", "GBX", "GBx")

Terms = dict[str, str | float]


@dataclass
class Holdings:
    portfolios: dict[str, Path] = field(default_factory=dict)
    parent: str | None = None
    """The name for their sum, where there are several."""
    symbols: tuple[str, ...] = ()
    instruments: dict[str, Terms] = field(default_factory=dict)
    currency: str | None = None
    fx: tuple[str, ...] = ()
    account: list[str] = field(default_factory=list)
    """How the files were read, in lines for a person."""


def read_holdings(paths: Sequence[Path], inputs: Inputs, currency: str | None = None) -> Holdings:
    """Every portfolio is read in full, so that what would stop a replay stops this."""
    priced, found = dict.fromkeys(inputs.symbols()), Holdings()
    held, terms = set[str](), dict[str, Terms]()
    for path in {path.resolve(): path for path in paths}.values():
        source = open_source(path)
        if source.sheet is None and source.file != path:
            raise InputError(f"positions are read again at each start, so {source.path} must be saved as a file")
        file = PositionsFile(path, priced, inputs.settings)
        table = file.table(default_portfolio(source))
        _check_kinds(table, inputs)
        _check_priced(table, priced)
        column, names = _portfolios(table)
        names = names or [default_portfolio(source)]
        own = {symbol for name in names for symbol in _add(found, name, path, file)}
        _add_terms(terms, table, own)
        held |= own
        found.account += _account(table, column, names, len(own))
    found.symbols = tuple(symbol for symbol in priced if symbol in held)
    if len(found.portfolios) > 1:
        taken = set(map(bare, found.portfolios))
        found.parent = next(name for name in ("total", "all", "all portfolios") if bare(name) not in taken)
    _convert(found, terms, currency, priced)
    if len(held) + len(found.fx) > MAX_SYMBOLS or len(found.portfolios) >= MAX_PORTFOLIOS:
        raise InputError(
            f"the positions are in {len(held):,} symbols and {len(found.portfolios):,} portfolios; a book holds "
            f"{MAX_SYMBOLS:,} and {MAX_PORTFOLIOS:,}, so divide them between several"
        )
    return found


def default_portfolio(source: Source) -> str:
    """The name for positions that name no portfolio: their sheet's or their file's."""
    return _as_portfolio(source.sheet or source.file.name.partition(".")[0] or "positions")


def _as_portfolio(name: str) -> str:
    """Punctuation does not count when a portfolio's rows are picked, so what a name may not hold can be replaced."""
    return "".join(mark if mark.isprintable() and mark not in "/$" else "-" for mark in name)[:128]


def _portfolios(table: PositionsTable) -> tuple[str | None, list[str]]:
    """The column that divides the table, and its names. A name picks the first column that it stands in."""
    columns = ["portfolio"] if "portfolio" in table.owners else list(table.owners)
    columns = [key for key in columns if any(table.owners[key])]
    if not columns:
        return None, []
    column = next((key for key in columns if len(table.owners[key]) > 1), columns[0])
    names = set(map(bare, table.owners[column]))
    column = next(key for key in columns if names.intersection(map(bare, table.owners[key])))
    return column, [_as_portfolio(name) for name in table.owners[column] if name]


def _add(found: Holdings, name: str, path: Path, file: PositionsFile) -> Collection[str]:
    positions = file.read(name)[1]
    if twin := next((other for other in found.portfolios if bare(other) == bare(name)), None):
        raise InputError(f"{path} has the portfolio {name}, and {found.portfolios[twin]} has {twin}; rename one")
    found.portfolios[name] = path
    return positions


def _check_kinds(table: PositionsTable, inputs: Inputs) -> None:
    if table.kind == "quantities" and not inputs.files:
        raise InputError(f"{table.cells.path} holds quantities, which need prices; with returns, give each `exposure`")
    columns = [key for key in table.cells.columns if plain(key) in _OPTION_TERMS]
    for row in table.rows:
        if any(re.search(r"[1-9]|^[cp]", row.cells.get(key, ""), re.IGNORECASE) for key in columns):
            raise table.cells.error(
                row,
                f"{row.cells['symbol']} is an option, and would be taken for a share. Start from the other rows; then "
                "declare the options under the book's `instruments`, and put their rows back",
            )


def _check_priced(table: PositionsTable, priced: Collection[str]) -> None:
    known = {bare(symbol): symbol for symbol in priced}
    lacking = {
        row.cells["symbol"]: None for row in table.rows if bare(row.cells["symbol"]) not in known and table.holds(row)
    }
    if lacking:
        near = {name: _nearest(name, known) for name in list(lacking)[:12]}
        names = [name + "".join(f" (is it {known[one]}?)" for one in near.get(name, ())) for name in lacking]
        raise InputError(
            f"{table.cells.path} holds {listed(names)}, with no prices; those are of "
            f"{listed(list(priced))}. Add the prices, or spell the symbols as they do"
        )


def _nearest(name: str, known: Collection[str]) -> list[str]:
    """A vendor's code begins with the ticker, as in `JPM US Equity` and `JPM.N`."""
    ticker = bare(re.split(r"[ .:]", name)[0])
    return [ticker] if ticker in known else difflib.get_close_matches(bare(name), known, 1)


def _add_terms(terms: dict[str, Terms], table: PositionsTable, symbols: Collection[str]) -> None:
    """Money is in the book's currency already, so its column of currencies is only of what it is exposed to."""
    cells, spellings = table.cells, {bare(symbol): symbol for symbol in symbols}
    for row in table.rows if table.kind == "quantities" else ():
        name = row.cells["symbol"]
        if not (symbol := name if name in symbols else spellings.get(bare(name))):
            continue
        own: Terms = {}
        size = cells.number(row, column) if (column := _multiplier_column(cells)) else None
        if size is not None and not 0 < size <= 1e9:
            raise cells.error(row, f"{size:g} is no multiplier")
        if written := row.cells.get("currency"):
            own["currency"] = "GBP" if written in _PENCE else _currency(written, f"{cells.path}, line {row.line}")
            size = (size or 1) / 100 if written in _PENCE else size
        if size not in (None, 1):
            own["multiplier"] = size or 1
        if terms.setdefault(symbol, own) != own:
            raise cells.error(row, f"{symbol} has another currency or multiplier in an earlier row")


def _multiplier_column(cells: SmallTable) -> str | None:
    return next((key for key in cells.columns if plain(key) in _MULTIPLIERS), None)


def _currency(text: str, where: str) -> str:
    if not re.fullmatch("[A-Za-z]{3,5}", text):
        raise InputError(f"{where}: {text!r} is not a currency's code, such as USD")
    return text.upper()


def _convert(found: Holdings, terms: dict[str, Terms], home: str | None, priced: Collection[str]) -> None:
    """Units that are priced in several currencies cannot be added up without rates."""
    currencies = sorted({str(own["currency"]) for own in terms.values() if "currency" in own})
    if not home and len(currencies) > 1:
        raise InputError(f"the positions are priced in {listed(currencies)}; give --currency, the one to report in")
    found.currency = home = _currency(home, "--currency") if home else next(iter(currencies), None)
    rates = {re.sub(r"[/_.-]|=X$", "", symbol.upper()): symbol for symbol in priced}
    for other in (other for other in currencies if other != home):
        if not (rate := rates.get(f"{other}{home}") or rates.get(f"{home}{other}")):
            raise InputError(f"some positions are priced in {other}; add the rate {other}{home} to the prices")
        found.fx += (rate,)
    for symbol, own in terms.items():
        if kept := {key: value for key, value in own.items() if value != home}:
            found.instruments[symbol] = kept


def _account(table: PositionsTable, owner: str | None, portfolios: Sequence[str], symbols: int) -> list[str]:
    columns, units = table.cells.columns, table.kind == "quantities"
    roles = {"symbol": "symbol", table.amounts: "units" if units else "money", owner: "portfolio", "side": "sign"}
    roles |= {"currency": "currency", _multiplier_column(table.cells): "multiplier"} if units else {}
    used = {name: roles[key] for key, name in columns.items() if key in roles}
    read = [name if plain(name) == role else f"{name} ({role})" for name, role in used.items()]
    if others := [name for name in columns.values() if name not in used]:
        read.append(f"not read: {listed(others, 8)}")
    return [
        f"Read {table.cells.path}: positions in {symbols:,} symbol{'s' * (symbols != 1)}",
        f"  columns: {'; '.join(read)}",
        f"  portfolios: {listed(portfolios)}",
    ]

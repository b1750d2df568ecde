"""A portfolio's positions from a table: a column of symbols, and one of quantities or of exposures."""

import logging
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path
from typing import Literal

from connectors.errors import InputError
from connectors.files.names import TOTAL, listed, plain
from connectors.files.small_table import Row, SmallTable, UnreadableCell, read_table
from connectors.files.source import Source, open_source
from connectors.files.spelling import bare, match_symbols
from connectors.files.workbook import Workbook, is_workbook
from connectors.input_settings import InputSettings

log = logging.getLogger(__name__)

Kind = Literal["quantities", "exposures"]

SYMBOL_NAMES = ("ticker", "sym", "ticker symbol", "instrument", "ric", "security", "asset", "stock", "code", "isin")
QUANTITY_NAMES = ("quantities", "qty", "net quantity", "net qty", "shares", "units", "contracts", "stück", "anzahl")
_NAMES = {
    "symbol": SYMBOL_NAMES,
    "quantity": (*QUANTITY_NAMES, "number of shares", "no of shares", "shares held", "quantité", "cantidad"),
    "exposure": ("exposures", "net exposure"),
    "market value": ("mkt value", "mkt val", "mv", "position value", "current value", "value", "notional", "marktwert"),
    "position": ("positions", "net position", "pos", "holding", "holdings"),
    "portfolio": ("portfolio name", "portfolio id"),
    "side": ("long/short", "l/s", "direction", "buy/sell", "b/s"),
    "currency": ("ccy",),
    "date": ("as of", "as of date", "position date", "report date", "valuation date", "timestamp"),
}
_AMOUNTS = ("quantity", "position", "exposure", "market value")
_OWNERS = ("account", "accountname", "accountid", "book", "desk", "fund", "strategy")
_SIGNS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_CURRENCY = re.compile(r"(?i)[$€£¥₹]|(?<![a-z])(usd|eur|gbp|chf|jpy|cad|aud|hkd|cny|inr|sek|nok|dkk)")
_SCALES = {1e3: "k|thousands?|0{3}s?|tsd", 1e6: "m|mm|mn|mio|mln|millions?", 1e9: "b|bn|billions?"}
_LARGEST = 1e18


class PositionsFile:
    """One file may serve a thousand portfolios, so each of its tables is read once."""

    def __init__(self, path: Path, symbols: Collection[str], settings: InputSettings) -> None:
        self._source, self._symbols, self._settings = open_source(path), symbols, settings
        self._workbook = Workbook(self._source) if is_workbook(self._source) else None
        self._tables: dict[str | None, PositionsTable] = {}

    def table(self, portfolio: str) -> "PositionsTable":
        """In a workbook, a portfolio may have a sheet of its own."""
        sheet = self._workbook.find(portfolio) if self._workbook else None
        if sheet not in self._tables:
            self._tables[sheet] = PositionsTable(read_cells(self._source, self._settings, portfolio), self._symbols)
        return self._tables[sheet]

    def read(self, portfolio: str) -> tuple[Kind, dict[str, float]]:
        table = self.table(portfolio)
        return table.kind, table.positions(portfolio)

    def rows(self) -> Iterator[tuple[Hashable, "PositionsTable", Row]]:
        """Of the tables that have been read. The first value is the same for a row however its file was named."""
        file = self._source.file.resolve()
        for table in self._tables.values():
            yield from (((file, row.line, *row.cells.values()), table, row) for row in table.rows)


class PositionsTable:
    def __init__(self, cells: SmallTable, symbols: Collection[str]) -> None:
        self.cells, self._symbols = cells, symbols
        self.kind, self.amounts = _amounts(cells)
        """What the amounts are, and the key of their column."""
        self._scale = _scale(cells, self.kind, self.amounts)
        self.rows, self._notes = _position_rows(cells, self.amounts, symbols)
        self.owners = {
            key: list({row.cells.get(key, ""): None for row in self.rows})
            for key in cells.columns
            if key == "portfolio" or plain(key) in _OWNERS
        }
        """The names in each column that may say whose a row is."""
        self.taken: set[int] = set()
        """The lines that some portfolio has read."""
        self._owner_column = "portfolio"

    def owner(self, row: Row) -> str:
        """By the column that portfolios have picked their rows with."""
        return row.cells.get(self._owner_column, "")

    def holds(self, row: Row) -> bool:
        return bool(_amount(self.cells, row, self.amounts))

    def positions(self, portfolio: str) -> dict[str, float]:
        """Where a column names the portfolio, only its rows. The lots of a symbol are added up."""
        table, key = self.cells, self.amounts
        if (note := self._notes.get(bare(portfolio))) and "portfolio" not in table.columns:
            text = " ".join(note.cells.values())
            raise table.error(note, f"{text} heads a part of the table; name each row's portfolio in a column")
        column, rows = _own_rows(table, portfolio, self.rows, self.owners)
        self._owner_column = column or self._owner_column
        self.taken.update(row.line for row in rows)
        matches, remarks = match_symbols([row.cells["symbol"] for row in rows], self._symbols)
        lots: dict[str, list[Row]] = defaultdict(list)
        for row in rows:
            symbol = matches.get(name := row.cells["symbol"], name)
            if symbol in self._symbols:
                lots[symbol].append(row)
            elif self.holds(row):
                near = "".join(f"; {remark}" for remark in remarks if repr(name) in remark)
                raise table.error(row, f"{name} is not among the book's `symbols`{near}")
        for remark in remarks:
            log.warning(f"{table.path}: {remark}")
        _check_alike(table, self.kind, lots)
        positions = {
            name: self._scale * math.fsum(_amount(table, row, key) for row in held) for name, held in lots.items()
        }
        for symbol, held in lots.items():
            if not abs(positions[symbol]) <= _LARGEST:
                raise table.error(held[0], f"a position is a finite number of at most {_LARGEST:g}")
        if several := [symbol for symbol, held in lots.items() if len(held) > 1]:
            log.warning(f"{table.path}: the rows of each of {listed(several)} are added up, as lots of one position")
        return positions


def read_cells(source: Source, settings: InputSettings, portfolio: str) -> SmallTable:
    return read_table(source, settings, _NAMES, (portfolio, "positions", "holdings"), has_positions)


def has_positions(keys: Collection[str]) -> bool:
    return "symbol" in keys and any(key in keys for key in _AMOUNTS)


def _amounts(table: SmallTable) -> tuple[Kind, str]:
    """Units come before a market value, which was true only at one price."""
    columns = table.columns
    if not has_positions(columns) or ("exposure" in columns and "quantity" in columns):
        raise InputError(
            f"{table.path} needs a column `symbol`, and either `quantity` (units) or `exposure` (money); "
            f"it has {listed(list(columns.values()))}"
        )
    key = "exposure" if "exposure" in columns else next(key for key in _AMOUNTS if key in columns)
    money = key in ("exposure", "market value")
    signed = any(unicodedata.category(mark) == "Sc" for row in table.rows for mark in row.cells.get(key, ""))
    if key == "quantity" and signed:
        raise InputError(f"{table.path}: {columns[key]} holds money; if that is meant, call the column `exposure`")
    money = money or (key == "position" and (signed or bool(_CURRENCY.search(columns[key]))))
    passed = [columns[other] for other in _AMOUNTS if other in columns and other != key]
    if passed or key == "position":
        rather = f", and {' and '.join(passed)} is not read" if passed else ""
        log.warning(f"{table.path}: {columns[key]} is read as {'money' if money else 'units'}{rather}")
    return "exposures" if money else "quantities", key


def _scale(table: SmallTable, kind: Kind, key: str) -> float:
    """Of a column such as `Exposure ($m)`."""
    name = table.columns[key]
    remark = _CURRENCY.sub(" ", " ".join(re.findall(r"[(\[](.*?)[)\]]", name))).lower()
    if re.search(r"%|pct|per.?cent|bps?\b|lots?\b", remark):
        raise InputError(f"{table.path}: {name} is neither units nor money")
    for scale, words in _SCALES.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", remark):
            log.warning(f"{table.path}: {name} is multiplied by {scale:,.0f}")
            return scale
    for title in table.titles if kind == "exposures" else ():
        if re.search(
            r"(?i)\b(thousands|millions|billions|000s)\b|['\u2019$]000\b|([$€£]|usd|eur|gbp) ?(m|mm|k|bn)\b", title
        ):
            raise InputError(
                f"{table.path}: its title, {title!r}, speaks of a scale; put that in the column's name, like "
                "`Exposure (thousands)`, or give whole amounts"
            )
    return 1


def _position_rows(table: SmallTable, key: str, symbols: Collection[str]) -> tuple[list[Row], dict[str, Row]]:
    """Without totals and cash; and apart from them the notes, by their bare text."""
    rows: list[Row] = []
    notes: dict[str, Row] = {}
    known = set(map(bare, symbols))
    for row in table.rows:
        symbol = row.cells.get("symbol", "")
        if bare(symbol) in known:
            # Total SE is a share, and TOTAL may be its symbol.
            rows.append(row)
        elif any(TOTAL.match(cell) for cell in ([symbol] if symbol else row.cells.values())):
            continue
        elif plain(symbol).startswith("cash") and (plain(symbol) == "cash" or " " in symbol):
            log.warning(f"{table.path}, line {row.line}: {symbol} is left out")
        elif _is_note(row, key):
            text = " ".join(row.cells.values())
            notes.setdefault(bare(text), row)
            log.warning(f"{table.path}, line {row.line} is no position and is left out: {text[:80]!r}")
        elif symbol:
            rows.append(row)
        elif len(rows) < 2 or not _is_sum(table, row, rows, key):
            raise table.error(row, "the row has no symbol")
    return rows, notes


def _is_note(row: Row, key: str) -> bool:
    if len(row.cells) == 1:
        return key not in row.cells or bool(re.search(r"[^\W\d]{4}", row.cells[key]))
    return not row.cells.keys() & {"symbol", key}


def _is_sum(table: SmallTable, row: Row, above: list[Row], key: str) -> bool:
    total = math.fsum(table.number(each, key) or 0 for each in above)
    return math.isclose(table.number(row, key) or 0, total, rel_tol=1e-6)


def _own_rows(
    table: SmallTable, portfolio: str, rows: list[Row], owners: dict[str, list[str]]
) -> tuple[str | None, list[Row]]:
    """The column `portfolio`, or else one such as `account` in which its name stands; and its rows by that."""
    naming = [key for key, names in owners.items() if bare(portfolio) in map(bare, names)]
    key = "portfolio" if "portfolio" in owners else next(iter(naming), None)
    if key is None:
        if table.repeated_headers:
            raise InputError(f"{table.path}, line {table.repeated_headers[0]}: the header comes again; keep one table")
        for other, names in owners.items():
            if len(names) > 1:
                log.warning(f"{table.path}: {portfolio} holds the rows of every {other} ({listed(names)})")
    else:
        for row in (row for row in rows if key not in row.cells):
            raise table.error(row, f"the row has no {table.columns[key]}; write the name in every row of its group")
        spellings = {name for name in owners[key] if bare(name) == bare(portfolio)}
        alike, exact = [row for row in rows if row.cells[key] in spellings], portfolio in spellings
        for row in (row for row in alike if exact and row.cells[key] != portfolio):
            raise table.error(row, f"{row.cells[key]!r} may mean {portfolio!r}; spell it one way")
        rows = alike
    if not rows:
        others = f"; it has {listed(owners[key])}" if key and owners[key] else ""
        raise InputError(f"{table.path} has no position of portfolio {portfolio}{others}")
    return key, rows


def _check_alike(table: SmallTable, kind: Kind, lots: dict[str, list[Row]]) -> None:
    """Rows can be added up only if they are of one day and, for money, in one currency."""
    rows = [row for held in lots.values() for row in held]
    currencies = sorted({row.cells["currency"].upper() for row in rows if "currency" in row.cells})
    if kind == "exposures" and len(currencies) > 1:
        named = next(table.columns[key] for key in ("exposure", "position", "market value") if key in table.columns)
        if not _CURRENCY.search(named):
            raise InputError(
                f"{table.path}: its amounts may be in {listed(currencies)}; give quantities, or amounts in the book's "
                "currency under a name like `Exposure (USD)`"
            )
    for symbol, held in lots.items():
        if len(dates := list({row.cells.get("date"): None for row in held})) > 1:
            raise table.error(
                held[-1],
                f"{symbol} is listed for {len(dates)} dates; keep one day's positions, or if the rows are lots, "
                f"call the column {table.columns['date']} `trade date`",
            )


def _amount(table: SmallTable, row: Row, key: str) -> float:
    amount = table.number(row, key)
    if amount is None:
        # Accounts write a dash for nothing.
        if row.cells.get(key) in ("-", "\u2013", "\u2014"):
            return 0
        raise UnreadableCell(f"{table.path}, line {row.line}: {table.columns[key]} is empty; write 0 for no position")
    sides = [row.cells.get("side", "")] if "side" in table.columns else []
    sides += [cell for name, cell in row.cells.items() if name != "symbol" and cell.lower() in ("long", "short")]
    if not sides or not amount:
        return amount
    if (sign := _SIGNS.get(sides[0].lower())) is None:
        raise table.error(row, f"{sides[0]!r} under {table.columns['side']} is neither long nor short")
    if sign > 0 and amount < 0:
        raise table.error(row, f"the position is {sides[0]}, and its {table.columns[key]} is negative")
    return sign * abs(amount)

"""The names that vendors give to columns."""

import re
import unicodedata
from collections.abc import Sequence

# In order of preference, in lower case and without spaces or punctuation.
_ALIASES = {
    "timestamp": "closetime endtime timestamp datetime dt tsevent time gmttime utctime timeutc timestamputc "
    "datetimeutc localtime tradetime transacttime timem opentime starttime ts unix unixtime epoch timestampms t zeit",
    "date": "date tradedate tradingdate asofdate observationdate day datum fecha",
    "symbol": "symbol ticker sym symroot instrument ric pair product productid asset security stock isin code",
    "price": "adjclose adjustedclose closeadj price tradeprice lastprice last ltp lasttradedprice lasttradeprice "
    "lasttrade close closelast closeprice closingprice pxlast px prc settle mid midprice "
    "schlusskurs schluss cloture cierre chiusura fechamento slotkoers zamkniecie закрытие 收盘 收盘价 終値 종가",
    "size": "size volume quantity qty amount shares vol lastsize tradesize volumen wolumen",
    "bid": "bid bidprice bestbid bidpx bidclose bidpx00 bestbidprice",
    "ask": "ask askprice bestask askpx askclose ofr offer offerprice askpx00 bestaskprice",
    "side": "side aggressor aggressorside takerside",
    "trade_id": "tradeid id",
    "conditions": "conditions condition cond trscond salecondition",
    "correction": "correction corr trcorr",
    "returns": "returns return ret logreturn logreturns logret",
    "realized": "realized realised realizedvariance rv rk",
    "open": "open openprice",
    "high": "high highprice",
}
TOTAL = re.compile(
    r"(?i)\W*((grand|sub|net|gross|portfolio|account)\W*)?"
    r"(totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|suma|razem|итого|合计|合計)\b|.*\stotals?\W*$"
)
"""The label of a row that adds others up."""
_NAMES = {field: names.split() for field, names in _ALIASES.items()}


def plain(name: str) -> str:
    """`Adj. Close (USD)` as `adjclose`, and the numbered `4. close` as `close`."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)))
    return re.sub(r"^\d[ab]?\. (?=[a-z])|(?<=.)[(\[].*?[)\]]|[\W_]", "", name.lower())


def candidates(field: str, header: Sequence[str]) -> list[int]:
    """The columns that go by a name for this field, the likeliest first."""
    ranks = {alias: rank for rank, alias in enumerate(_NAMES[field])}
    found = [(ranks[key], place) for place, name in enumerate(header) if (key := plain(name)) in ranks]
    return [place for _, place in sorted(found)]


def find(field: str, header: Sequence[str]) -> int | None:
    return next(iter(candidates(field, header)), None)


def named(name: str, header: Sequence[str]) -> list[int]:
    """The columns of exactly this name, or else those that differ from it only in case."""
    exact = [place for place, each in enumerate(header) if each == name]
    return exact or [place for place, each in enumerate(header) if each.casefold() == name.casefold()]


def is_time_name(name: str) -> bool:
    """One letter is too little to go by: T is also a sale condition."""
    return len(key := plain(name)) > 1 and (key in _NAMES["timestamp"] or key in _NAMES["date"])


def says_utc(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(utc|gmt)(?![-+\w])", name.lower()))


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = [name for name in names if name]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")

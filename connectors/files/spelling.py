"""Matches symbols that differ only by case, spaces or punctuation, such as BRK.B and brk-b."""

import functools
import re
from collections import defaultdict
from collections.abc import Collection


@functools.lru_cache(maxsize=2**15)
def bare(symbol: str) -> str:
    """A mark between digits stays: a strike of 1.5 is not one of 15."""
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", symbol.casefold()) or symbol


def match_symbols(found: Collection[str], wanted: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The wanted symbol that each other spelling stands for, and a remark on every near miss, matched or not.

    A spelling stands for a symbol only if the symbol itself is not there, and nothing else is as like either of them.
    """
    ours, others = defaultdict(list), defaultdict(list)
    for symbol in dict.fromkeys(wanted):
        ours[bare(symbol)].append(symbol)
    for name in dict.fromkeys(found):
        if (key := bare(name)) in ours and name not in ours[key]:
            others[key].append(name)
    matches, remarks = {}, []
    for key, names in others.items():
        symbols = ours[key]
        if len(names) == len(symbols) == 1 and symbols[0] not in found:
            matches[names[0]] = symbols[0]
            remarks.append(f"{names[0]!r} is read as the symbol {symbols[0]!r}")
        else:
            remarks.append(
                f"{' and '.join(map(repr, names))} may mean {' or '.join(map(repr, symbols))}, but cannot be matched "
                "beside another spelling; if they are one symbol, spell it one way"
            )
    return matches, remarks

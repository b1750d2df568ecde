"""Each symbol's usual move from close to close, against which an implausible one is judged."""

from filters.arrays import Flags, Matrix, Vector
from filters.compiled import kernel

_MEMORY = 20


@kernel
def follow_usual(usual: Matrix, sizes: Vector, swings: Vector, trusted: Flags, fresh: Flags) -> None:
    """Update `usual`, whose rows are the mean size of a move, the mean realized volatility, the moves seen, and the
    closes since the last. A symbol is `fresh` if it has a new price, and teaches the means only if `trusted`."""
    for symbol in range(len(sizes)):
        size, swing, seen = usual[0, symbol], usual[1, symbol], usual[2, symbol]
        usual[3, symbol] = 0.0 if fresh[symbol] or seen == 1 else usual[3, symbol] + 1
        if trusted[symbol] and sizes[symbol] > 0:
            seen = min(seen + 1, _MEMORY)
            size += (sizes[symbol] - size) / seen
            if swings[symbol] > 0:
                swing += (swings[symbol] - swing) / seen
        usual[0, symbol], usual[1, symbol], usual[2, symbol] = size, swing, seen

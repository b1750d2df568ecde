"""The rows of the table of terms that the kernels take, which has a column for each option."""

SIGN, AMERICAN, STRIKE, RATE, DIVIDEND, SPOT, VOLATILITY, YEARS = range(8)

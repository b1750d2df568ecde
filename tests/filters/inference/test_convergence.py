import numpy as np
import pytest

from filters.covariance.ewma import Ewma
from filters.inference.convergence import ConvergenceError, diagnosed
from filters.observation import History


class Diverges(Ewma):
    @diagnosed
    def fit(self, history, previous, random):
        raise ConvergenceError("no maximum")


@pytest.mark.parametrize(
    ("mixing", "message"),
    [
        ([[1, 0], [0, 1e-6]], "no maximum"),
        ([[1, 0], [0, 0]], "no maximum; the price of series 2 never moved"),
        ([[1, -3], [0, 0]], "no maximum; the series are collinear, as when two symbols are the same"),
    ],
)
def test_a_failed_search_blames_the_data_only_where_they_are_singular(mixing, message):
    random = np.random.default_rng(1)
    with pytest.raises(ConvergenceError, match=f"^{message}$"):
        Diverges().fit(History.of(random.standard_normal((50, 2)) @ mixing), None, random)

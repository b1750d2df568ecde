import numpy as np
import pytest

from filters.realized.paths import Paths
from filters.realized.ranks import index_of, prices_at, ranked, refresh_ranks, require, union
from tests.filters.realized import twins


@pytest.fixture(params=[300, 10**12], ids=["shared stamps", "distinct stamps"])
def series(request):
    random = np.random.default_rng(1)
    times = [np.unique(random.integers(0, request.param, count)) for count in (9000, 700, 12_000, 30, 1)]
    return [(own, random.normal(size=len(own))) for own in times]


@pytest.mark.parametrize("leaders", [1, 2, 4])
def test_grids_of_ranks_give_the_times_and_prices_of_a_plain_search(series, leaders):
    paths, stamps = Paths.of(series), np.unique(np.concatenate([times for times, _ in series]))
    ranks, end = ranked(paths)
    indexes, leading = np.array([index_of(own, end) for own in ranks]), np.zeros(end, np.uint32)
    for own in ranks[:leaders]:
        require(leading, own)
    grids, own_ticks = refresh_ranks(leading, ranks[leaders:], indexes[leaders:])
    for other, grid, ticks in zip(series[leaders:], grids, own_ticks, strict=True):
        members = [*series[:leaders], other]
        np.testing.assert_array_equal(stamps[grid - 1], twins.refresh_points(members))
        found = [*prices_at(paths.prices[:leaders], indexes[:leaders], grid), other[1][ticks]]
        np.testing.assert_array_equal(np.transpose(found), twins.refreshed(members))


@pytest.mark.parametrize("end", [2, 63, 64, 65, 5000])
def test_a_union_is_that_of_numpy(end):
    ranks = np.random.default_rng(2).integers(1, end, 1000, np.uint32)
    for found, expected in zip(union(ranks, end), np.unique(ranks, return_inverse=True), strict=True):
        np.testing.assert_array_equal(found, expected)

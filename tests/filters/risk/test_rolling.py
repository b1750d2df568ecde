import numpy as np

from filters.risk.rolling import RollingWindows


def test_each_owner_keeps_its_own_last_entries_as_lists_would():
    random, capacity = np.random.default_rng(1), 11
    plain = [random.random((count, 2)).tolist() for count in (0, 3, 0)]
    trails = RollingWindows([np.reshape(entries, (-1, 2)).T for entries in plain], capacity)
    for _ in range(40):
        entries, chosen = random.random((3, 2)), random.random(3) < [0.9, 0.5, 0.1]
        trails.append(entries, chosen)
        for owner, kept in enumerate(plain):
            kept += [entries[owner].tolist()] if chosen[owner] else []
            assert trails[owner].T.tolist() == kept[-capacity:]
    assert trails.values.shape == (3, 2, capacity)


def test_a_smaller_capacity_keeps_the_newest():
    assert RollingWindows([np.arange(5.0)[None], np.ones((1, 1))], 2)[0].tolist() == [[3, 4]]

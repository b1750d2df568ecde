import threading

import pytest

from connectors.errors import InputError
from connectors.files.ahead import ahead


def counted(made):
    for number in range(100):
        made.append(number)
        yield number


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_items_keep_their_order_through_several_stages(count):
    assert list(ahead(map(str, ahead(iter(range(count)))))) == [str(number) for number in range(count)]


def test_an_error_comes_after_the_items_before_it():
    def damaged():
        yield from range(3)
        raise InputError("cut short")

    items = ahead(damaged())
    assert [next(items) for _ in range(3)] == [0, 1, 2]
    with pytest.raises(InputError, match="cut short"):
        next(items)


@pytest.mark.parametrize(("taken", "most_made"), [(1, 1), (5, 6)])
def test_a_reader_that_stops_leaves_no_thread_and_little_work_wasted(taken, most_made):
    made, threads = [], set(threading.enumerate())
    items = ahead(counted(made))
    for _ in range(taken):
        next(items)
    items.close()
    assert len(made) == most_made
    assert set(threading.enumerate()) <= threads

import os
from types import SimpleNamespace

import pytest

from connectors.errors import InputError
from monitor.engine.state.directory import load_state, save_state


def book(name, sequence):
    return SimpleNamespace(name=name, save=lambda: {"sequence": sequence})


def test_each_book_gets_back_what_it_last_saved(tmp_path):
    for name, sequence in [("us", 1), ("..", 2), ("us.fast", 3), ("us", 4)]:
        save_state(tmp_path / "new", book(name, sequence))
    assert [load_state(tmp_path / "new", name)["sequence"] for name in ("us", "..", "us.fast")] == [4, 2, 3]
    assert load_state(tmp_path / "new", "europe") is None


def test_a_failed_save_leaves_the_old_state(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    save_state(tmp_path, book("us", 1))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_state(tmp_path, book("us", 2))
    assert load_state(tmp_path, "us") == {"sequence": 1}


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    save_state(tmp_path, book("us", 1))
    damaged = (tmp_path / "us.state").read_bytes()[:-1]
    (tmp_path / "us.state").write_bytes(damaged)
    with pytest.raises(InputError, match=r"us\.state: it is damaged"):
        load_state(tmp_path, "us")
    assert (tmp_path / "us.state").read_bytes() == damaged

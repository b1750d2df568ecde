"""A state that any release wrote must be taken up by every later one."""

from pathlib import Path

import pytest

from monitor.config import load_config
from monitor.daemon.state_directory import load_state
from monitor.engine.resume import resume_book
from tests.states.write import close_further, write

RELEASED = sorted(path.parent for path in Path(__file__).parent.glob("*/tailwatch.toml"))


@pytest.mark.parametrize("directory", [*RELEASED, None], ids=lambda directory: directory.name if directory else "today")
def test_a_saved_book_goes_on_with_every_model_live(directory, tmp_path):
    if directory is None:
        write(directory := tmp_path / "today", ["ewma"])
    book = resume_book(load_config(directory / "tailwatch.toml", {}), "us", load_state(directory, "us"))
    saved = book.sequence
    closes = close_further(book, 4)
    assert [close.realized.sequence - saved for close in closes] == [1, 2, 3, 4]
    for close in closes:
        assert {name: model.status for name, model in close.models.items()} == dict.fromkeys(book.config.models, "live")
        assert {message.status for message in close.risk} == {"ok"}

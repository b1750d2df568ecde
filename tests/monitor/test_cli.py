import os
import tomllib

import pytest

from tests.support import ROOT, tailwatch


def test_the_version_is_that_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert tailwatch("--version").stdout == f"tailwatch {version}\n"


@pytest.mark.parametrize(("words", "completed"), [("tailwatch comp", "compare"), ("tailwatch replay --ou", "--out")])
def test_a_shell_completes_commands_and_options(words, completed):
    asked = {"_TAILWATCH_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert completed in tailwatch(env=os.environ | asked).stdout.split()

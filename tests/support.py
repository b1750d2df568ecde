"""What tests need from outside the repository: market data, other programs, and the command itself."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("MARKET_DATA", ROOT.parent / "shared"))
TAILWATCH = [sys.executable, "-m", "monitor"]


def data_file(name):
    return _shared(SHARED / "data" / name)


def reference(name):
    return json.loads(_shared(SHARED / "reference" / name).read_text())


def _shared(path):
    if not path.exists():
        pytest.skip(f"{path.name} is licensed market data, and is not in {path.parent}")
    return path


def program(name):
    """The path of a program. Its absence skips the test, except in CI, where that is a failure."""
    if path := shutil.which(name):
        return path
    return (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")


def tailwatch(*arguments, status=0, **options):
    """Run the command to its end and check its exit status."""
    result = subprocess.run([*TAILWATCH, *map(str, arguments)], capture_output=True, text=True, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]

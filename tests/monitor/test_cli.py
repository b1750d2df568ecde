import tomllib

from tests.support import ROOT, tailwatch


def test_the_version_is_that_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert tailwatch("--version").stdout == f"tailwatch {version}\n"

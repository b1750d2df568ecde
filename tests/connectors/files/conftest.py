import pandas as pd
import pytest

from connectors.input_settings import InputSettings
from monitor.offline.inputs import Inputs


@pytest.fixture
def inputs(tmp_path):
    def make(content, given_as="files", **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=content.index.name is not None)
        (path := tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return Inputs(**{given_as: [path] if given_as == "files" else path}, settings=InputSettings(**options))

    return make

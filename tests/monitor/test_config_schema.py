import json
import tomllib

import pytest
from jsonschema import Draft202012Validator

from monitor.config.schema import config_schema
from tests.manual import examples
from tests.support import ROOT, tailwatch

BOOK = '[books.a]\nsymbols = ["A"]\nportfolios.desk.exposures = { A = 1 }\n'


@pytest.fixture(scope="module")
def schema():
    return config_schema()


def problems(schema, text):
    return list(Draft202012Validator(schema).iter_errors(tomllib.loads(text)))


def test_the_command_prints_a_valid_schema(schema):
    Draft202012Validator.check_schema(schema)
    assert json.loads(tailwatch("schema").stdout) == schema


def test_every_configuration_in_the_manual_and_the_deployment_meets_it(schema):
    texts = [text for page in (ROOT / "docs").rglob("*.md") for text in examples(page, "toml")]
    texts += [path.read_text() for path in (ROOT / "deploy").rglob("*.toml")]
    assert len(texts) > 10
    # An example may show a part of a book.
    assert [one.message for text in texts for one in problems(schema, text) if one.validator != "required"] == []


@pytest.mark.parametrize(
    "line", ["horizon = [1]", "confidence = [99]", 'pool.score = "best"', 'options.ewma.decay = "slow"']
)
def test_a_misspelt_key_or_a_wrong_value_is_marked(schema, line):
    assert not problems(schema, BOOK)
    assert problems(schema, BOOK + line)


def test_every_key_says_what_it_means(schema):
    sections = [schema, *schema["$defs"].values()]
    assert [
        key for one in sections for key, field in one.get("properties", {}).items() if "description" not in field
    ] == []

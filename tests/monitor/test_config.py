import pytest

from connectors.errors import InputError
from monitor.config import load_config
from monitor.engine.book import open_book
from tests.support import tailwatch

BOOK = '[books.us]\nsymbols = ["SPY", "BAC"]\n'
DESK = "[books.us.portfolios.desk]\nexposures = { SPY = 1e6, BAC = -5e5 }\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tailwatch.toml"


def test_symbols_and_one_portfolio_are_enough(path):
    path.write_text(BOOK + DESK)
    book = load_config(path, {}).books["us"]
    assert (book.calendar, book.interval, book.horizons, book.confidence) == ("24/7", "1d", (1,), (0.95, 0.975, 0.99))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BOOK + "intervall = '1h'\n" + DESK, "unknown key `books.us.intervall`; did you mean `interval`"),
        (BOOK, "`books.us.portfolios` is required"),
        (BOOK + DESK.replace("BAC", "IBM"), "portfolio desk holds IBM"),
        (BOOK + "confidence = [99]\n" + DESK, "`books.us.confidence`.*not 99"),
        (BOOK + "horizons = [0]\n" + DESK, "`books.us.horizons`.*not 0"),
        (BOOK + DESK + "quantities = { SPY = 1 }", "either `exposures` or `quantities`"),
        (BOOK + DESK.replace("1e6", "nan"), "exposures.SPY"),
        (BOOK + DESK.replace("desk", '"a/b"'), "no `/`"),
        (BOOK.replace("BAC", "SPY") + DESK, "lists SPY more than once"),
        (BOOK.replace('"SPY"', ", ".join(f'"S{n}"' for n in range(1000))) + DESK, "from 1 to 1000 symbols, not 1001"),
        (BOOK + "models = ['dccc']\n" + DESK, "unknown model `dccc`; did you mean"),
        (BOOK + DESK + "[books.us.options.ewma]\ndekay = 0.9", "unknown option `dekay` of model ewma"),
        (BOOK + DESK + "[books.us.options.ewma]\ndecay = 2", "decay must lie between 0 and 1"),
        (BOOK + DESK + "[books.us.options.ewma]\ndecay = 'slow'", "option `decay` of model ewma"),
        (BOOK + DESK + "[books.us.options.bekk]\n", "options for bekk, which is not among the models"),
        (BOOK + "window = 50\n" + DESK, "needs a `window` of at least"),
        (BOOK.replace("= ", "=\u00a0") + DESK, "Line 2 holds a NO-BREAK SPACE"),
        ("symbols = [", "not valid TOML"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_configuration_is_refused_with_its_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        open_book(load_config(path, {}), "us")


def test_a_model_too_large_for_the_book_is_refused_by_name_and_left_out_of_the_defaults(path):
    wide = BOOK.replace('"SPY"', ", ".join(['"SPY"', *(f'"S{n}"' for n in range(498))]))
    path.write_text(wide + "models = ['wmsv']\n" + DESK)
    with pytest.raises(InputError, match="model wmsv cannot serve 500 symbols"):
        open_book(load_config(path, {}), "us")
    path.write_text(wide + DESK)
    assert "wmsv" not in open_book(load_config(path, {}), "us").plan.columns


def test_the_environment_sets_any_value(path):
    path.write_text(BOOK + DESK)
    environment = {
        "TAILWATCH_SEED": "7",
        "TAILWATCH_KAFKA__TOPIC_PREFIX": "2024",
        "TAILWATCH_BOOKS__US__HORIZONS": "[10, 1]",
        "TAILWATCH_BOOKS__US__PORTFOLIOS__DESK__EXPOSURES__SPY": "5",
        "TAILWATCH_PORT": "set by Kubernetes",
    }
    config = load_config(path, environment)
    assert (config.seed, config.kafka.topic_prefix, config.books["us"].horizons) == (7, "2024", (1, 10))
    assert config.books["us"].portfolios["desk"].exposures == {"SPY": 5, "BAC": -5e5}
    with pytest.raises(InputError, match=r"unknown key `kafka\.prefix`"):
        load_config(path, {"TAILWATCH_KAFKA__PREFIX": "x"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read_and_its_paths_start_from_its_directory(path, encoding):
    path.write_text(BOOK + "history = ['past.csv']\n" + DESK, encoding=encoding, newline="\r\n")
    assert load_config(path, {}).books["us"].history == (path.parent / "past.csv",)


def test_check_shows_the_models_or_gives_one_message_and_status_2(path):
    assert tailwatch("check", path, status=2).stderr == f"tailwatch: {path}: No such file or directory\n"
    path.write_text(BOOK + DESK)
    assert "models: ewma, dcc" in tailwatch("check", path).stdout

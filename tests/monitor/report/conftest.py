import pytest

from tests.browser import chromium, resize


@pytest.fixture(scope="session")
def shared_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(shared_browser):
    shared_browser.get_log("browser")
    resize(shared_browser, 1280)
    yield shared_browser
    shared_browser.get("about:blank")

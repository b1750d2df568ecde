"""Ways to open the page and to read it."""

import csv
import json

from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from connectors.http.settings import HttpSettings
from monitor.offline.evaluation.summary import summarise
from monitor.report import write_report
from monitor.status.serve import serving

HOSTILE = ("<script>", "</script><script>window.attacked=1</script>", "<img src=x onerror=window.attacked=1>", "<!--")
_KEYBOARD = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}", "-->")


def text(browser, identifier):
    return browser.find_element(By.ID, identifier).text.translate(_KEYBOARD)


def wait_until(browser, condition):
    return WebDriverWait(browser, 60, 0.05).until(lambda _: condition())


def wait_for(browser, identifier, words):
    wait_until(browser, lambda: words in text(browser, identifier))


def click(browser, selector):
    browser.execute_script("document.querySelector(arguments[0]).click()", selector)


def rows(browser, identifier):
    """The words of each row of a table."""
    script = "return [...document.querySelectorAll(`#${arguments[0]} tbody tr:not(.gap)`)].map((row) => row.innerText)"
    return [" ".join(row.translate(_KEYBOARD).split()) for row in browser.execute_script(script, identifier)]


def download(browser, identifier, directory):
    """The rows of the file that the table's button saves."""
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(directory)})
    click(browser, f"[data-download={identifier}]")
    [path] = wait_until(browser, lambda: [one for one in directory.glob(f"*-{identifier}.csv") if one.stat().st_size])
    with path.open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def live(board, **settings):
    return serving(HttpSettings(listen="127.0.0.1:0", **settings), board, healthy=bool, ready=bool)


def open_report(browser, directory, closes, config):
    messages = [message for close in closes for message in close.messages]
    for topic in ("risk", "covariance", "realized"):
        lines = (message.encode() + b"\n" for message in messages if message.topic == topic)
        (directory / f"{topic}.jsonl").write_bytes(b"".join(lines))
    counts = {"ticks": {"us": {"accepted": 12345, "late": 7}}, "rejected": {}}
    (directory / "summary.json").write_text(json.dumps(summarise(directory) | counts))
    write_report(directory, config)
    browser.get((directory / "report.html").as_uri())


def assert_sound(browser):
    """No error or refused request, nothing fetched from elsewhere, and no undefined value put into words."""
    assert browser.get_log("browser") == []
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(address.startswith("http://127.0.0.1:") for address in fetched)
    words = browser.find_element(By.TAG_NAME, "body").text
    assert not any(slip in words for slip in ("NaN", "undefined", "null", "[object"))

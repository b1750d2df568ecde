"""The page as one HTML document, with its scripts and styles inside: it needs no network."""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files
from string import Template

from monitor.report.view import View

_SCRIPTS = (
    "uplot/uPlot.iife.min.js",
    "text.js",
    "tables.js",
    "charts.js",
    "limits.js",
    "tree.js",
    "portfolio.js",
    "breakdown.js",
    "what_if.js",
    "statistics.js",
    "market.js",
    "page.js",
)
_STYLES = ("uplot/uPlot.min.css", "page.css")


def page(content: View) -> bytes:
    """`content` is `live`, `simulated`, the `names` of the books, and `books`: the views of some or all of them."""
    script = "\n".join(map(_asset, _SCRIPTS))
    document = Template(_asset("page.html")).substitute(
        licence=_asset("uplot/LICENSE"),
        style="\n".join(map(_asset, _STYLES)),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With no "<" in it, no name can end the element that holds it.
        content=encode(content).replace("<", "\\u003c"),
    )
    return document.encode()


def encode(content: View) -> str:
    return json.dumps(content, allow_nan=False, separators=(",", ":"))


@cache
def _asset(name: str) -> str:
    return files("monitor.report").joinpath("assets").joinpath(name).read_text(encoding="utf-8")

"""The examples in the pages of docs/."""

import re
from types import SimpleNamespace

from tests.support import ROOT


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def run_examples(page):
    """Run a page's Python, in order, and give the names that it defines."""
    names = {}
    exec(compile("\n".join(examples(page, "python")), page, "exec"), names)
    return SimpleNamespace(**names)

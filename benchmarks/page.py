"""What the live page costs the daemon with a thousand portfolios, and how soon it shows a new figure.

python -m benchmarks.page
"""

import random
import time
from collections.abc import Callable
from functools import partial

from connectors.schema.messages import LimitUse
from monitor.report.page import encode
from monitor.report.view import View
from monitor.status.board import Board
from monitor.status.screen import page_content, present
from tests.browser import chromium
from tests.monitor.report.pages import live
from tests.monitor.status.closes import close_of, configuration, live_message

DESKS = [f"desk{number}" for number in range(19)]
PARENTS = dict.fromkeys(DESKS, "firm") | {f"trader{number}": DESKS[number % 19] for number in range(980)}
LIMITS = [LimitUse(name, 1e6, 0.5, "ok") for name in ("var", "gross", "daily_loss")]
# Gives the time of the first frame in which a cell of the tree has this text.
_WATCH = """
const tree = document.getElementById("portfolios");
window.shown = new Promise((resolve) => new MutationObserver((_, observer) => {
  if (![...tree.querySelectorAll("td")].some((cell) => cell.textContent === arguments[0])) return;
  observer.disconnect();
  requestAnimationFrame(() => resolve(Date.now() / 1000));
}).observe(tree, { subtree: true, childList: true }));
"""


def filled_board() -> Board:
    config = configuration(
        [f"S{number}" for number in range(100)], ["firm", *PARENTS], parents=PARENTS, live_every="1h"
    )
    board = Board(config)
    for sequence in range(1, 4):
        board.record(close_of(config, sequence))
    board.live("us").begin(config.books["us"])
    board.live("us").record([live_message(name, limits=LIMITS) for name in ("firm", *PARENTS)], [0.0] * 1000)
    return board


def cost(what: str, view: Callable[[], View], repeats: int = 20) -> None:
    started = time.process_time()
    size = max(len(encode(view())) for _ in range(repeats))
    print(f"{what}: {1e3 * (time.process_time() - started) / repeats:.2f} ms of processor time, {size / 1e3:.0f} kB")


def delays(board: Board) -> None:
    found, pauses = [], random.Random(1)
    with live(board) as url, chromium() as browser:
        browser.get(url)
        for var in range(101, 121):
            time.sleep(pauses.uniform(0, 0.4))
            browser.execute_script(_WATCH, str(var))
            started = time.time()
            board.live("us").record([live_message("desk3", var=float(var), limits=LIMITS)], [0.0])
            found.append(browser.execute_async_script("window.shown.then(arguments[0])") - started)
    print(f"from a new figure to the screen: median {sorted(found)[10]:.2f} s, at most {max(found):.2f} s, of 20")


if __name__ == "__main__":
    board = filled_board()
    cost("a round of live figures", partial(present, board, "us", "firm", range(64)))
    cost("a close", partial(page_content, board, "us", "firm"))
    cost("  of which a close may wait for", lambda: {"name": board.past("us", "firm")[0].name})
    delays(board)

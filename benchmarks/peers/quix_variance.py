"""Quix Streams, summing squared tick returns by symbol in tumbling windows: SERVERS TOPIC COUNT WINDOW_MS STATE_DIR.

It prints the seconds from the first tick to the last, and each closed window's sum. It gets its faster guarantee,
at least once, and keeps the last price inside the window's own state, so that a tick costs one state update.
"""

import json
import math
import sys
import time
from datetime import datetime

from quixstreams import Application
from quixstreams.dataframe.windows import Reduce


def stamp(tick, *_):
    return round(1000 * datetime.fromisoformat(tick["timestamp"]).timestamp())


def begin(tick):
    return tick["price"], 0.0


def add(state, tick):
    last, total = state
    return tick["price"], total + math.log(tick["price"] / last) ** 2


def main(servers, topic, count, window, state):
    times, sums = [], []

    def processed(*_):
        times.append(time.perf_counter())
        if len(times) == int(count):
            application.stop()

    application = Application(
        servers,
        consumer_group=f"{topic}.quix",
        auto_offset_reset="earliest",
        state_dir=state,
        loglevel="ERROR",
        on_message_processed=processed,
    )
    ticks = application.dataframe(application.topic(topic, timestamp_extractor=stamp))
    windows = ticks.tumbling_window(int(window)).agg(variance=Reduce(add, begin)).final()
    windows = windows.update(lambda closed: sums.append(closed["variance"][1]))
    windows.to_topic(application.topic(f"{topic}.variance"))
    application.run()
    print(json.dumps({"seconds": times[-1] - times[0], "sums": sums}))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""A real day of trades through Kafka in each format, one a record, with the schema changed half way.

python -m benchmarks.formats
"""

import hashlib
import json
import time

import pandas as pd

from tests.broker.apicurio import produce, running_registry
from tests.broker.server import running_broker
from tests.broker.site import book, temporary_site
from tests.support import data_file

DAY = "2013-10-07"
SYMBOLS = ("SPY", "BAC", "AIG", "IBM")


def trades() -> list[dict]:
    table = pd.read_csv(data_file("trades_us4_2013-10.csv.gz"), nrows=1_000_000)
    table = table.loc[table["timestamp"].str.startswith(DAY), ["timestamp", "symbol", "price", "size"]]
    table["timestamp"] = pd.to_datetime(table["timestamp"], format="ISO8601").dt.as_unit("ms").astype("int64")
    return table.to_dict("records")


def main() -> None:
    rows = trades()
    us = {"symbols": list(SYMBOLS), "interval": "30m", "calendar": "XNYS", "portfolios": book(SYMBOLS)["portfolios"]}
    expected = None
    with running_broker() as broker, running_registry() as registry:
        for kind in ("plain", "avro", "protobuf"):
            with temporary_site(broker) as site:
                keys = {} if kind == "plain" else {"schema_registry": registry}
                site.configure({"us": us}, tick_partitions=1, **keys)
                if not expected:
                    (file := site.directory / "ticks.jsonl").write_text("\n".join(map(json.dumps, rows)))
                    expected = site.replayed(file)
                produce(site, kind, rows)
                started = time.process_time()
                with site.following() as following:
                    following.wait_for_close(closes := len(expected["realized", "us"]))
                seconds, published = time.process_time() - started, site.published()
                digest = hashlib.sha256(repr(sorted(published.items())).encode()).hexdigest()[:12]
                print(
                    f"{kind}: {len(rows):,} trades, {closes} closes, {len(site.records('rejected'))} rejected, "
                    f"{seconds:.1f} s of CPU, output {digest}, equal to the replay: {published == expected}",
                    flush=True,
                )
                assert published == expected


if __name__ == "__main__":
    main()

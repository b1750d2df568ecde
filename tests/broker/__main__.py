"""Runs a throw-away Apache Kafka on loopback until it is interrupted."""

import argparse
import shutil
import signal
import socket
import sys
from contextlib import suppress

from tests.broker.server import HOST, running_broker


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.broker", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if missing := [name for name in ("java", "mvn") if not shutil.which(name)]:
        parser.error(f"{' and '.join(missing)} not found: install Java 17 or later, and Maven")
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        parser.error(f"cannot listen on port {port}: {error}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka. The first start fetches it with Maven.", file=sys.stderr)
    with suppress(KeyboardInterrupt), running_broker(port=port) as broker:
        print(f"Kafka is ready on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
        broker.process.wait()
        sys.exit(f"Kafka stopped:\n{broker.log.read_text()[-4000:]}")


if __name__ == "__main__":
    main()

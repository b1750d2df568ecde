"""Print each portfolio's pooled VaR as it is published. It needs kafka-python, and nothing of Tailwatch.

python examples/consumer.py [BOOTSTRAP_SERVERS [TOPIC]]
"""

import json
import sys

from kafka import KafkaConsumer


def main(servers: str = "127.0.0.1:9092", topic: str = "tailwatch.risk") -> None:
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=servers,
        # The default would also show closes that a crashed worker never committed, and so show them twice.
        isolation_level="read_committed",
        auto_offset_reset="earliest",
    )
    for record in consumer:
        message = json.loads(record.value)
        for row in message["risk"]:
            if row["model"] == "pool":
                print(
                    f"{message['as_of']} {message['book']}/{message['portfolio']} {message['status']}: "
                    f"{100 * row['confidence']:g}% VaR over {row['horizon']} is {row['var']:,.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Sends the rows of a CSV file to a monitor, as any program of yours could. It needs only confluent-kafka.

    python examples/producer.py events.csv

The file has the columns id, time, latitude, longitude and mag, and is in time order.
"""

import csv
import json
import os
import sys

from confluent_kafka import KafkaError, Message, Producer

broker = os.environ.get("STSCORE_BROKER", "localhost:9092")
topic = os.environ.get("STSCORE_MONITOR", "stscore") + ".events"


def check(error: KafkaError | None, _: Message) -> None:
    if error:
        sys.exit(f"an event did not reach {topic}: {error.str()}")


producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True, "message.timeout.ms": 30_000})
with open(sys.argv[1], newline="", encoding="utf-8-sig") as file:
    for row in csv.DictReader(file):
        event = {
            "id": row["id"],
            "time": row["time"],
            "latitude": float(row["latitude"]),
            "longitude": float(row["longitude"]),
            "mag": float(row["mag"]) if row["mag"] else None,
        }
        producer.produce(topic, json.dumps(event), on_delivery=check)
        if len(producer) >= 10_000:
            producer.flush()
producer.flush()

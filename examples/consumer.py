"""Prints a line for each alert of a monitor, until Ctrl-C. It needs only confluent-kafka.

python examples/consumer.py
"""

import json
import os
import sys

from confluent_kafka import Consumer

broker = os.environ.get("STSCORE_BROKER", "localhost:9092")
topic = os.environ.get("STSCORE_MONITOR", "stscore") + ".alerts"

consumer = Consumer(
    {"bootstrap.servers": broker, "group.id": f"{topic}.example", "auto.offset.reset": "earliest"}
)
consumer.subscribe([topic])
handled: dict[str, int] = {}  # the latest revision of each alarm; save it to disk to survive a restart
try:
    while True:
        message = consumer.poll(1)
        if message is None:
            continue
        if message.error():
            print(message.error(), file=sys.stderr)
            continue
        alert = json.loads(message.value())["properties"]
        if alert["revision"] <= handled.get(alert["alarm_id"], 0):
            continue  # delivered again after a fault
        counts = f"observed {alert['observed']}, expected {alert['expected']:.2f}"
        print(alert["time"], alert["alarm_id"], alert["revision"], alert["status"], counts, flush=True)
        handled[alert["alarm_id"]] = alert["revision"]
except KeyboardInterrupt:
    consumer.close()

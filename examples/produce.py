"""Sends one play request to Kafka: python examples/produce.py 127.0.0.1:9092 [TOPIC]

Needs `pip install confluent-kafka`.
"""

import json
import sys
import uuid
from datetime import UTC, datetime

from confluent_kafka import KafkaError, KafkaException, Message, Producer


def delivered(error: KafkaError | None, _: Message) -> None:
    if error is not None:
        raise KafkaException(error)


brokers = sys.argv[1]
topic = sys.argv[2] if len(sys.argv) > 2 else "esm.events"
producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
event = {
    "id": str(uuid.uuid4()),
    "time": datetime.now(UTC).isoformat(),
    "event": "play_request",
    "requestor_id": "NEWS",
    "mvpd": "Northlink",
    "user_id": "9f2c41d0",
    "device_id": "77ab03e9",
}
producer.produce(topic, key=event["device_id"], value=json.dumps(event), on_delivery=delivered)
if producer.flush(30) > 0:
    sys.exit(f"Kafka at {brokers} did not acknowledge the event")
print("Kafka has it")

"""Only reads the records, with librdkafka."""

import uuid

from confluent_kafka import Consumer
from meter import BROKER, TOPIC, Meter

meter = Meter("confluent-kafka")
consumer = Consumer(
    {
        "bootstrap.servers": BROKER,
        "group.id": str(uuid.uuid4()),
        "auto.offset.reset": "earliest",
        # The default pauses for a second whenever the local queue is full.
        "fetch.queue.backoff.ms": 10,
    }
)
consumer.subscribe([TOPIC])
while not meter.count(len(consumer.consume(10_000, timeout=0.1))):
    pass
meter.report_and_exit()

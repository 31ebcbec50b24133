"""Only reads the records, with aiokafka."""

import asyncio

from aiokafka import AIOKafkaConsumer
from meter import BROKER, TOPIC, Meter


async def main() -> None:
    meter = Meter("aiokafka")
    consumer = AIOKafkaConsumer(TOPIC, bootstrap_servers=BROKER, auto_offset_reset="earliest")
    async with consumer:
        while True:
            fetched = await consumer.getmany(timeout_ms=1000)
            if meter.count(sum(map(len, fetched.values()))):
                meter.report_and_exit()


asyncio.run(main())

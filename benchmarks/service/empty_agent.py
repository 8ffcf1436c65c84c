"""The baseline: a stock Faust agent that only counts. Prints the seconds from its first message to its last.

python -m benchmarks.service.empty_agent BROKER TOPIC COUNT
"""

import asyncio
import os
import sys
import time

import faust


async def main(broker: str, topic: str, count: int) -> None:
    app = faust.App(
        f"{topic}-empty", broker=f"kafka://{broker}", web_enabled=False, topic_disable_leader=True
    )

    @app.agent(app.topic(topic, value_serializer="raw"))
    async def empty(stream):
        seen, began = 0, 0.0
        async for _ in stream:
            seen, began = seen + 1, began or time.perf_counter()
            if seen == count:
                print(time.perf_counter() - began, flush=True)
                os._exit(0)

    await app.start()
    await asyncio.sleep(120)
    os._exit(1)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3])))

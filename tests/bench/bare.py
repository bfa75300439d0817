"""The yardstick: an aiomqtt subscriber that only commits and acknowledges. python -m tests.bench.bare PORT FILE N"""

import asyncio
import sqlite3
import sys
import time

import aiomqtt


async def drain(port, path, count):
    db = sqlite3.connect(path)
    db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE IF NOT EXISTS j (topic, payload)")
    client = aiomqtt.Client("127.0.0.1", port, identifier="bare", clean_session=False)
    client._client.manual_ack_set(True)
    started, seen = time.perf_counter(), 0
    async with client:
        await client.subscribe("aodstream/+/+", 1)
        while seen < count:
            group = [await anext(client.messages)]
            while len(group) < 500:  # take what has already arrived, for one commit
                await asyncio.sleep(0)
                await asyncio.sleep(0)
                if not len(client.messages):
                    break
                group += [await anext(client.messages) for _ in range(len(client.messages))]
            with db:
                db.executemany("INSERT INTO j VALUES (?, ?)", [(str(each.topic), each.payload) for each in group])
            for each in group:
                client._client.ack(each.mid, each.qos)
            seen += len(group)
        print(time.perf_counter() - started)


if __name__ == "__main__":
    asyncio.run(drain(int(sys.argv[1]), sys.argv[2], int(sys.argv[3])))

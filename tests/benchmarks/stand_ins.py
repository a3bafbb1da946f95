"""Workers that speak Dask's protocol to a real scheduler, and wait where real ones would compute.

Each has its own connections, for tasks and for heartbeats. A task is unpacked and run as usual, and
sends its report, but its blocks are copies of real ones. A real `Worker` is too heavy to have a
thousand: its monitors alone would take the machine.
"""

import asyncio
import dataclasses
import logging
import pickle
import random
import socket
import time
import traceback

import numpy as np
from distributed import Worker
from distributed.batched import BatchedSend
from distributed.comm import connect
from distributed.versions import get_versions

from mcfish.engine import supervisor

# The spread of the time that equal tasks take.
_LOG_SD = 0.1


class StandIn:
    def __init__(self, number, scheduler, metrics, blocks, spans):
        # The port is held, but nothing is fetched from it: reports go out as events.
        self._port, self._scheduler = socket.socket(), scheduler
        self._port.bind(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._port.getsockname()[1]}"
        self._metrics, self._blocks, self._spans = metrics, blocks, spans
        self._random, self._waiting, self._running = random.Random(number), {}, {}
        self._wake, self._stream = asyncio.Event(), BatchedSend(interval="2ms")
        self._seconds, self._events, self._digests = 0.0, [], {}

    async def start(self, versions):
        comm = await connect(self._scheduler)
        await comm.write(
            {
                **dict.fromkeys(("address", "name", "server_id", "stimulus_id"), self.address),
                **{"op": "register-worker", "reply": False, "status": "running", "nthreads": 1},
                **{"resolve_address": False, "now": time.time(), "resources": {}, "extra": {}},
                **{"memory_limit": 2**32, "local_directory": "", "services": {}, "nanny": None},
                **{"pid": 0, "versions": versions, "metrics": self._metrics},
            }
        )
        interval = (await asyncio.wait_for(comm.read(), 60))["heartbeat-interval"]
        self._stream.start(comm)
        return asyncio.gather(self._listen(comm), self._beat(interval), self._work())

    async def _beat(self, interval):
        comm = await connect(self._scheduler)
        await asyncio.sleep(interval * self._random.random())
        while True:
            digests, self._digests = self._digests, {}
            await comm.write(
                {
                    **{"op": "heartbeat_worker", "reply": True, "resolve_address": False},
                    **{"address": self.address, "now": time.time()},
                    "metrics": self._metrics | {"digests_total_since_heartbeat": digests},
                    "executing": {key: time.time() - at for key, at in self._running.items()},
                    "extensions": {"spans": {}, "shuffle": {}},
                }
            )
            await asyncio.sleep((await comm.read())["heartbeat-interval"])

    async def _listen(self, comm):
        while True:
            for message in await comm.read():
                if message["op"] == "compute-task":
                    self._waiting[message["key"]] = message
                    self._wake.set()
                elif message["op"] == "free-keys":
                    for key in message["keys"]:
                        self._waiting.pop(key, None)
                elif message["op"] == "steal-request":
                    key = message["key"]
                    state = "ready" if self._waiting.pop(key, None) else None
                    state = "executing" if key in self._running else state
                    self._stream.send(message | {"op": "steal-response", "state": state})

    async def _work(self):
        while await self._wake.wait():
            self._wake.clear()
            while self._waiting:
                first = min(self._waiting.values(), key=lambda message: message["priority"])
                await self._compute(self._waiting.pop(first["key"]))

    def _run_task(self, job, task):
        self._seconds = sum(self._blocks[scenario][0] for scenario, _ in task.blocks)
        return [dataclasses.replace(self._blocks[s][1], block=block) for s, block in task.blocks]

    def log_event(self, topic, message):
        self._events.append({"op": "log-event", "topic": topic, "msg": message})

    async def _compute(self, message):
        key, start = message["key"], time.time()
        supervisor.run_task, supervisor.get_worker = self._run_task, lambda: self
        result = message["run_spec"]({})
        seconds = self._seconds * self._random.lognormvariate(-(_LOG_SD**2) / 2, _LOG_SD)
        self._running[key] = start
        await asyncio.sleep(start + seconds - time.time())
        del self._running[key]
        # Waking late is not work.
        self._spans.append((start, start + seconds))
        for activity in ("thread-cpu", "thread-noncpu", "executor", "other"):
            self._digests["execute", key[0].partition("-0")[0], activity, "seconds"] = seconds / 4
        self._stream.send(
            *self._events,
            {
                **{"op": "task-finished", "status": "OK", "key": key, "run_id": message["run_id"]},
                **{"nbytes": len(result), "type": pickle.dumps(bytes), "typename": "bytes"},
                **{"metadata": {}, "thread": 1, "stimulus_id": f"finished-{time.time()}"},
                "startstops": [{"action": "compute", "start": start, "stop": time.time()}],
            },
        )
        self._events = []


async def _real_metrics(scheduler):
    """So that heartbeats and surveys are of their real size."""
    async with Worker(scheduler, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
        return await worker.get_metrics() | {"digests_total_since_heartbeat": {}}


def serve(scheduler, count, blocks, pipe):
    """Run `count` workers until told to stop, and then send when each task started and ended.

    `blocks` has, for each scenario, the seconds that a real block took and its `Written`.
    """

    async def main():
        metrics, versions, spans = await _real_metrics(scheduler), get_versions(), []
        workers = [StandIn(at, scheduler, metrics, blocks, spans) for at in range(count)]
        running = asyncio.gather(*[await each.start(versions) for each in workers])
        pipe.send("started")
        told = asyncio.ensure_future(asyncio.to_thread(pipe.recv))
        await asyncio.wait([running, told], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            traceback.print_exception(running.exception())
            # Or the run would wait for workers.
            await (await connect(scheduler)).write({"op": "terminate", "reply": False})
        pipe.send(np.array(spans))
        await asyncio.Event().wait()

    logging.disable(logging.INFO)
    asyncio.run(main())

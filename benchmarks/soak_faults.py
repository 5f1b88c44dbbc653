"""The processes of the soak, and the seeded plan of faults that they suffer."""

import asyncio
import os
import random
import signal
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from processes import count_starts, start_process

KILL, STOP, FREEZE, DEPLOY = "kill", "stop", "freeze", "rolling deploy"
SWALLOW_BOTH, SWALLOW_REPLIES = "swallowing both ways", "swallowing of replies"
SWALLOW_COMMIT, SWALLOW_COMMIT_REPLY = "swallowing of a commit", "swallowing of a commit's reply"
SWALLOWINGS = (SWALLOW_BOTH, SWALLOW_REPLIES, SWALLOW_COMMIT, SWALLOW_COMMIT_REPLY)
KINDS = (KILL, STOP, FREEZE, DEPLOY, *SWALLOWINGS)

REPLACEMENT = "stop in a deploy"
# The plan has none of these, and they excuse nothing.
HUNG_START, HUNG_STOP, EXIT = "start that hung", "stop that hung", "exit that was not clean or not asked for"
MISHAPS = (HUNG_START, HUNG_STOP, EXIT)

_COMMIT = b"COMMIT\0"  # Without its end, this would match READ COMMITTED too.
_POLL_SECONDS = 0.02
_IDLE_SHARE = 0.1  # Of the patience: how long a fault waits for its process to have work.


class PlannedFault(NamedTuple):
    at: float  # Seconds after the first firing.
    kind: str
    node: int
    seconds: float  # How long the fault keeps its node from other faults, at least.


@dataclass
class Fault:
    """What was done to a process, or what befell it, and when. A deploy as a whole has no `pid`."""

    kind: str
    pid: int | None
    began: float
    ended: float


def plan_faults(seed, nodes, seconds, lease, count):
    """Spreads `count` faults over `seconds`, in shuffled rounds that each have every kind."""
    dice, kinds, plan, free_at = random.Random(seed), [], [], [0.0] * nodes
    for number in range(count):
        kinds = kinds or dice.sample(KINDS, len(KINDS))
        kind, at = kinds.pop(), (number + dice.random()) / count * seconds
        free = [node for node in range(nodes) if free_at[node] <= at]
        node = dice.choice(free) if free else free_at.index(min(free_at))
        # A freeze outlasts the lease. So does the calm after a swallowing, or the next fault could cure it.
        leases = dice.uniform(1.2, 1.8) if kind in (FREEZE, *SWALLOWINGS) else dice.uniform(0, 0.3)
        free_at[node] = max(at, free_at[node]) + leases * lease
        plan.append(PlannedFault(at, kind, node, leases * lease))
    return plan


class Node:
    """A place for one process at a time, which reaches the store through a proxy of its own."""

    def __init__(self, proxy, url):
        self.proxy, self.url = proxy, proxy.reroute(url)
        self.process = None
        self.lock = asyncio.Lock()  # A process suffers one fault at a time.


class Fleet:
    """Starts and harms the processes, and keeps a record of that in `faults`.

    `write_manifest(release)` returns the path of that release's manifest. `patience` is how many seconds a
    process gets to start or to stop.
    """

    def __init__(self, nodes, write_manifest, patience):
        self.faults = []
        self._nodes, self._write_manifest, self._patience = nodes, write_manifest, patience
        self._release, self._last_chance = 0, 0.0
        self._manifest = write_manifest(self._release)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for node in self._nodes:
            if node.process:
                node.process.kill()
                node.process.wait()

    async def start(self):
        await asyncio.gather(*map(self._start, self._nodes))

    async def stop(self):
        await asyncio.gather(*(self._stop(node, "stop at the end") for node in self._nodes))

    async def suffer(self, plan, start):
        """Carries out the plan. Faults that wait behind hanging processes for too long are left out."""
        self._last_chance = start + plan[-1].at + self._patience
        async with asyncio.TaskGroup() as tasks:
            for fault in plan:
                await asyncio.sleep(start + fault.at - time.time())
                tasks.create_task(self._deploy() if fault.kind == DEPLOY else self._harm(fault))

    async def _deploy(self):
        self._release += 1
        self._manifest = self._write_manifest(self._release)
        with self._recording(DEPLOY):
            for node in self._nodes:
                async with node.lock:
                    if time.time() > self._last_chance:
                        return
                    await self._wait_for_work(node)
                    await self._stop(node, REPLACEMENT)
                    await self._start(node)

    async def _harm(self, fault):
        node = self._nodes[fault.node]
        async with node.lock:
            if time.time() > self._last_chance:
                return
            if self._has_exited(node):
                await self._start(node)
            await self._wait_for_work(node)
            if fault.kind in SWALLOWINGS:
                await self._swallow(node, fault)
            elif fault.kind == FREEZE:
                with self._recording(FREEZE, node):
                    node.process.send_signal(signal.SIGSTOP)
                    await asyncio.sleep(fault.seconds)
                    node.process.send_signal(signal.SIGCONT)
            else:
                await (self._kill(node) if fault.kind == KILL else self._stop(node, STOP))
                await asyncio.sleep(fault.seconds)
                await self._start(node)

    async def _wait_for_work(self, node):
        """Waits a while for the process's jobs to write a line. A fault tests little in an idle one."""
        path = self._manifest.with_name(f"runs-{node.process.pid}.txt")
        path.touch()
        size = path.stat().st_size
        await _wait_until(lambda: path.stat().st_size > size, self._patience * _IDLE_SHARE)

    async def _swallow(self, node, fault):
        if fault.kind in (SWALLOW_BOTH, SWALLOW_REPLIES):
            has_hit = node.proxy.swallow_open(replies_only=fault.kind == SWALLOW_REPLIES) > 0
        else:
            is_sprung = node.proxy.swallow_at(_COMMIT, pass_on=fault.kind == SWALLOW_COMMIT_REPLY)
            await _wait_until(is_sprung.is_set, fault.seconds)
            node.proxy.restore()
            has_hit = is_sprung.is_set()
        if has_hit:
            with self._recording(fault.kind, node):
                await asyncio.sleep(fault.seconds)

    async def _start(self, node):
        log = self._manifest.with_name("log-new.txt")
        node.process = start_process(self._manifest, log, {**os.environ, "SOAK_STORE": node.url})
        log = log.rename(log.with_name(f"log-{node.process.pid}.txt"))
        if not await _wait_until(
            lambda: count_starts(log) or node.process.poll() is not None, self._patience
        ):
            self._note(HUNG_START, node)

    async def _kill(self, node):
        with self._recording(KILL, node):
            node.process.kill()
            node.process.wait()

    async def _stop(self, node, kind):
        if self._has_exited(node):
            return
        with self._recording(kind, node):
            node.process.terminate()
            has_stopped = await _wait_until(lambda: node.process.poll() is not None, self._patience)
        if not has_stopped:
            self._note(HUNG_STOP, node)
            node.process.kill()
            node.process.wait()
        elif node.process.returncode != 0:
            self._note(EXIT, node)

    def _has_exited(self, node):
        """Returns whether the process has ended by itself, and notes that if so."""
        has_exited = node.process.poll() is not None
        if has_exited:
            self._note(EXIT, node)
        return has_exited

    def _note(self, kind, node):
        now = time.time()
        self.faults.append(Fault(kind, node.process.pid if node else None, now, now))
        return self.faults[-1]

    @contextmanager
    def _recording(self, kind, node=None):
        fault = self._note(kind, node)
        yield
        fault.ended = time.time()


async def _wait_until(condition, seconds):
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while not condition():
                await asyncio.sleep(_POLL_SECONDS)
    return bool(condition())

"""The runs of a sweep or a comparison that Python places: on an executor, or on the caller's thread."""

from __future__ import annotations

from collections import deque
from concurrent.futures import Executor, Future
from queue import Empty, SimpleQueue
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike

from . import _engine
from ._call import Call
from ._keywords import save, scratch
from ._plug_ins import PlugIn

# Jobs that an executor holds at once. Each may carry the channels, and then they are fewer.
MOST_JOBS, FEWEST_JOBS, MOST_BYTES = 4096, 16, 1 << 29
WAIT_SECONDS = 0.05

# Its number, its scenario as TOML, and the names of its estimator, scheme and predictor.
Job = tuple[int, str, list[str]]


def csiloop_run(version: str, scenario: str, plug_ins: list[PlugIn], channels: ArrayLike | None, _key: str = "") -> str:
    """What a worker runs. Returns the summary as JSON.

    Dask answers a call whose arguments it has seen with the old result or failure, though a file or a plug-in may have
    changed since. A unique `_key` prevents that.
    """
    if version != _engine.VERSION:
        raise RuntimeError(f"a worker has csiloop {_engine.VERSION}, and the caller {version}: install the same")
    with Call(plug_ins) as call:
        if channels is None:
            return _engine.summary_of(call, scenario, None)
        with scratch() as folder:
            return _engine.summary_of(call, scenario, save(folder, "channels", channels))


class Placing(Call):
    def __init__(
        self, plug_ins: list[PlugIn], progress: bool | None, executor: Executor | None, channels: ArrayLike | None
    ):
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
        super().__init__(plug_ins, progress)
        self.executor, self.has_executor = executor, executor is not None
        # A worker may not see the caller's files.
        self.channels = None if executor is None or channels is None else np.asarray(channels)
        size = 1 if self.channels is None else max(self.channels.nbytes, 1)
        self.room = min(max(MOST_BYTES // size, FEWEST_JOBS), MOST_JOBS)
        self.waiting: deque[Job] = deque()
        self.running: dict[int, Future[str]] = {}
        self.ended: SimpleQueue[int] = SimpleQueue()

    def __exit__(self, *raised: object) -> None:
        for future in self.running.values():
            future.cancel()
        super().__exit__(*raised)

    def take(self) -> tuple[int, tuple[str, str, list[PlugIn], ArrayLike | None]]:
        number, scenario, names = self.waiting.popleft()
        plug_ins = [plug_in for plug_in in self.plug_ins if plug_in.name in names]
        return number, (_engine.VERSION, scenario, plug_ins, self.channels)

    def submit(self, executor: Executor) -> None:
        number, arguments = self.take()
        self.running[number] = executor.submit(csiloop_run, *arguments, uuid4().hex)
        self.running[number].add_done_callback(lambda _: self.ended.put(number))

    def exchange(self, new: list[Job]) -> list[tuple[int, str]]:
        """Takes new jobs, and gives a summary if one is there soon."""
        self.waiting.extend(new)
        if self.executor is None:
            number, arguments = self.take()
            return [(number, csiloop_run(*arguments))]
        while self.waiting and len(self.running) < self.room:
            self.submit(self.executor)
        try:
            number = self.ended.get(timeout=WAIT_SECONDS)
        except Empty:
            return []
        return [(number, self.running.pop(number).result())]

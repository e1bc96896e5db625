"""Holds the plug-ins of a base station to the cell's deadline."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from threading import Thread
from typing import Any
from weakref import finalize

# Python cannot end a thread. With this many calls still running, a plug-in is not called at all.
MOST_OVERDUE = 32

Work = tuple[Future[Any], Callable[[], Any]]


class Late(Exception):
    """A call has overrun the deadline. The engine counts its users as having missed it."""

    def __init__(self, users: int | list[int]):
        self.users = users if isinstance(users, list) else [users]


def work_on(queue: "SimpleQueue[Work | None]") -> None:
    while work := queue.get():
        future, call = work
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


class Deadline:
    """Makes one plug-in's calls on a thread of their own, which is left to itself if a call takes too long."""

    def __init__(self, seconds: float):
        self.seconds = seconds
        self.overdue: list[tuple[object, Future[Any]]] = []
        self.start_thread()

    def start_thread(self) -> None:
        self.queue: SimpleQueue[Work | None] = SimpleQueue()
        self.release_thread = finalize(self, self.queue.put, None)
        Thread(target=work_on, args=(self.queue,), name="csiloop-plug-in", daemon=True).start()

    def call(self, instance: object, users: int | list[int], call: Callable[[], Any]) -> Any:
        """An instance is never called while an earlier call of it still runs."""
        self.overdue = [entry for entry in self.overdue if not entry[1].done()]
        if len(self.overdue) >= MOST_OVERDUE or any(busy is instance for busy, _ in self.overdue):
            raise Late(users)
        future: Future[Any] = Future()
        self.queue.put((future, call))
        if wait([future], self.seconds).done:
            return future.result()
        self.overdue.append((instance, future))
        self.release_thread()
        self.start_thread()
        raise Late(users)

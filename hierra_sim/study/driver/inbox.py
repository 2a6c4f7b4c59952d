"""Where a run hears from its tasks: their reports, and their ends."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from ..worker.bundle import TOPIC, Report

# A client has one handler for a topic, and may serve several runs at once.
_open: dict["Inbox", Any] = {}
_subscribing = threading.Lock()


class Inbox:
    def __init__(self) -> None:
        self._messages: SimpleQueue[tuple[str, list[Report] | None]] = SimpleQueue()

    def watch(self, name: str, task: Any) -> None:
        task.add_done_callback(lambda _: self._messages.put((name, None)))

    def wait(self, seconds: float) -> list[tuple[str, list[Report] | None]]:
        """All that has come, by the bundle's name. None is the end of its task, and follows its reports."""
        messages = []
        with suppress(Empty):
            messages.append(self._messages.get(timeout=seconds))
            while True:
                messages.append(self._messages.get_nowait())
        return messages


@contextmanager
def open_inbox(client: Any) -> Iterator[Inbox]:
    """It also gets the reports of other runs on the same scheduler."""
    inbox = Inbox()

    def deliver(event: tuple[float, Any]) -> None:
        name, reports = event[1]
        for other, its_client in _open.copy().items():
            if its_client is client:
                other._messages.put((name, [Report(*report) for report in reports]))

    try:
        with _subscribing:
            _open[inbox] = client
            client.subscribe_topic(TOPIC, deliver)
        yield inbox
    finally:
        with _subscribing:
            _open.pop(inbox, None)
            if client not in _open.values() and client.status == "running":
                client.unsubscribe_topic(TOPIC)

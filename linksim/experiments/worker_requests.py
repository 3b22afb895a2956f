"""A worker's requests for inputs, and the sweep's answers."""

import queue
import uuid
from typing import Any

PATIENCE_S = 60
_waiting: dict[str, "queue.SimpleQueue[Any]"] = {}


class Unanswered(BaseException):
    """The sweep has gone, or is held up. No handler in a trial may take this for its own fault."""


def ask(worker: Any, topic: str, *question: str) -> Any:
    """From a task's thread, which waits for `deliver`."""
    ticket = uuid.uuid4().hex
    _waiting[ticket] = mailbox = queue.SimpleQueue[Any]()
    try:
        message = {"worker": worker.address, "ticket": ticket, "question": question}
        worker.log_event(topic, message)
        return mailbox.get(timeout=PATIENCE_S * (10 if question[0] in ("file", "piece") else 1))
    except queue.Empty:
        raise Unanswered from None
    finally:
        del _waiting[ticket]


def deliver(tickets: list[str], answer: Any) -> None:
    for ticket in tickets:
        if mailbox := _waiting.get(ticket):
            mailbox.put(answer)

"""Running a validated graph on SimPy's clock."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import simpy

from linksim.runtime.block import Block, RunState, drive_work
from linksim.runtime.buffer import Buffer
from linksim.runtime.errors import BlockError, DeadlockError, EndOfStream
from linksim.runtime.ports import Input, MessageInput, MessageOutput, Output
from linksim.runtime.wiring import Connection


class Scheduler:
    """One run of one graph. Events at the same instant keep the order in which they were made."""

    def __init__(self, blocks: list[Block], connections: list[Connection]) -> None:
        self._env = simpy.Environment()
        self._blocks = blocks
        self._failure: BlockError | KeyboardInterrupt | None = None
        self._unfinished = [b for b in blocks if hasattr(b, "run") or hasattr(b, "work")]
        for block in blocks:
            block._env, block._state, block._outputs = self._env, RunState(), block._ports(Output)
            for port in block._outputs:
                port._buffers, port._pending_tags = (), {}
            for message_port in block._ports(MessageOutput):
                message_port._deliveries = ()
        for connection in connections:
            self._attach(connection)

    def run(self, until_s: float, on_time: Callable[[float], None] | None) -> float:
        env, now_s = self._env, self._env.now
        with ExitStack() as cleanup:
            for block in self._blocks:
                cleanup.callback(block.close)
            for block in self._unfinished:
                steps = self._steps(block)
                cleanup.callback(steps.close)
                env.process(steps)
            while (next_s := env.peek()) != math.inf:
                if next_s > until_s:
                    return until_s
                if on_time and next_s > now_s:
                    on_time(next_s)
                now_s = next_s
                env.step()
                if self._failure:
                    raise self._failure
            if self._unfinished:
                raise DeadlockError(self._deadlock_message())
        return env.now

    def _attach(self, connection: Connection) -> None:
        source, target = connection.source, connection.target
        if isinstance(source, Output) and isinstance(target, Input):
            target._buffer = Buffer(self._env, connection.capacity)
            source._buffers += (target._buffer,)
        elif isinstance(source, MessageOutput) and isinstance(target, MessageInput):
            source._deliveries += (self._delivery_to(target),)

    def _delivery_to(self, port: MessageInput[Any]) -> Callable[[Any, float], None]:
        handler = getattr(port.block, port.handler_name)

        def arrive(event: simpy.Event) -> None:
            with self._blaming(port.block):
                handler(event.value)

        return lambda message, delay_s: self._env.timeout(delay_s, message).callbacks.append(arrive)

    def _steps(self, block: Block) -> Generator[simpy.Event, Any, None]:
        with self._blaming(block):
            coroutine = block.run() if hasattr(block, "run") else drive_work(block)
            yield from coroutine.__await__()
        for output in block._outputs:
            for buffer in output._buffers:
                buffer.close_writer()
        for input_ in block._ports(Input):
            if input_._buffer:
                input_._buffer.close_reader()
        self._unfinished.remove(block)

    @contextmanager
    def _blaming(self, block: Block) -> Iterator[None]:
        # Kept aside, not raised: SimPy would replace the exception with a copy.
        try:
            yield
        except EndOfStream:
            pass
        except (Exception, KeyboardInterrupt) as error:
            if interrupt := _interrupt_behind(error):
                self._failure = interrupt
                return
            self._failure = BlockError(
                f"{block.name} failed at t = {self._env.now:.9g} s: {type(error).__name__}: {error}"
            )
            self._failure.__cause__ = error

    def _deadlock_message(self) -> str:
        waits = "".join(
            f"\n- {block.name} waits for {'an item' if isinstance(port, Input) else 'room'} "
            f"on {port.name}"
            for block in self._unfinished
            if (port := block._state.waiting_on)
        )
        return (
            f"Deadlock at t = {self._env.now:.9g} s:{waits}\n"
            "Where a stream forks and joins again, the faster branch needs a larger `capacity`."
        )


def _interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    """Ctrl-C inside compiled code comes out as the cause of a SystemError."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return error if isinstance(error, KeyboardInterrupt) else None

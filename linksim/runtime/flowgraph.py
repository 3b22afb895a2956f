"""The flowgraph: wire it, check it, run it, draw it."""

import math
from collections.abc import Callable

from linksim.runtime.drawing import draw_svg
from linksim.runtime.errors import GraphError
from linksim.runtime.scheduler import Scheduler
from linksim.runtime.validation import validate
from linksim.runtime.wiring import Wiring, flatten


class Flowgraph(Wiring):
    """Blocks joined by streams and messages, run in simulated time.

    >>> from linksim import VectorSink, VectorSource
    >>> graph, sink = Flowgraph(), VectorSink()
    >>> graph.chain(VectorSource([1, 2, 3], period_s=0.5), sink)
    >>> graph.run()
    1.0
    >>> sink.items
    [1, 2, 3]
    """

    _has_run = False

    def validate(self) -> None:
        """Raise a `GraphError` that lists every type mismatch, loose port and stream loop."""
        validate(*flatten(self._connections))

    def run(
        self, *, until_s: float = math.inf, on_time: Callable[[float], None] | None = None
    ) -> float:
        """Run until every block has finished, or to `until_s`; return the simulated time.

        `on_time` is told each time the clock advances, for a progress bar.
        """
        if self._has_run:
            raise GraphError("This flowgraph has run, and its blocks hold state. Build a new one.")
        self.validate()
        self._has_run = True
        return Scheduler(*flatten(self._connections)).run(until_s, on_time)

    def to_svg(self) -> str:
        """A drawing of the graph: streams are solid and messages dashed."""
        return draw_svg(*flatten(self._connections))

    _repr_svg_ = to_svg  # a notebook shows the drawing

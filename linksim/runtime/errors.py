"""What can go wrong in a flowgraph."""

from linksim.errors import LinksimError


class GraphError(LinksimError):
    """A flowgraph is wired wrongly, or has already run. Raised before any block runs."""


class BlockError(LinksimError):
    """A block raised an exception while its flowgraph ran. That exception is the `__cause__`."""


class DeadlockError(LinksimError):
    """A flowgraph's run is stuck: no block can go on, and some have not finished.

    The message lists the ports on which blocks wait.
    """


class EndOfStream(BaseException):
    """An input has run dry, or nobody reads a block's outputs any more.

    `Input.get` and `Output.put` raise it, and it ends the block quietly. Catch it around `get` to
    send what the block still holds. Like `GeneratorExit`, it passes through `except Exception`.
    """

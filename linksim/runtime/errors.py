"""What can go wrong in a flowgraph."""

from linksim.errors import LinksimError


class GraphError(LinksimError):
    """The graph is wired wrongly. Raised before anything runs."""


class BlockError(LinksimError):
    """A block raised an exception, which is this one's `__cause__`."""


class DeadlockError(LinksimError):
    """No block can go on, and some have not finished."""


class EndOfStream(BaseException):
    """An input has run dry, or nobody reads a block's outputs any more.

    It ends the block quietly. Like `GeneratorExit`, it passes through `except Exception`.
    """

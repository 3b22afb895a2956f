"""Layered belief propagation on a quasi-cyclic code, in 16-bit fixed point.

For each check of a layer, with posteriors L and the check's earlier messages r:

    qₑ = L[e] − rₑ
    |rₑ| = ⊞ of the other |q|   on the edge of least |q|
           ⊞ of all |q|         on every other edge         (the approximate-min* rule)
    sign rₑ = the product of the other signs
    L[e] = qₑ + rₑ

Here a ⊞ b = min(a, b) + f(a + b) − f(|a − b|), and f(x) = log(1 + e⁻ˣ) is taken as a parabola.
Inside this file a positive level means bit 0, so that the sign bit is the decision.

Every inner loop runs over the Z checks of a layer, its lanes, and compiles to vector
instructions. For that, three things matter:

- Each intermediate is cast back to `int16`, since Numba widens integers to 64 bits.
- Computed indices are unsigned, since Numba tests signed ones for wrap-around.
- A column of posteriors is stored twice in a row, so that any cyclic shift is one contiguous run.
  It is written back as its layer saw it, and `turns` keeps how far it is turned.
"""

import numpy as np
from numpy import int16, uintp
from numpy.typing import NDArray

from linksim.numerics.arrays import Indices, Llrs
from linksim.numerics.jit import kernel
from linksim.phy.coding.graph import Graph

Levels = NDArray[np.int16]

LEVELS_PER_NAT = 32
MAX_LEVEL = 1000
"""Bounds inputs and messages. A posterior sums at most 31 of them, so it cannot overflow."""
KNEE = 100
"""f(x) = max(KNEE − x, 0)² / 512 in levels. Low rates are sensitive: 108 already does worse."""
VECTOR_LANES = 16


@kernel
def decode_layered(llrs: Llrs, graph: Graph, max_iterations: int, wanted: int) -> Levels:
    """The posteriors of the first columns (B, wanted, Z), from LLRs (B, columns, Z).

    A word stops as soon as the signs of its posteriors satisfy every check.
    """
    blocks, columns, lifting = llrs.shape
    lanes = -(-lifting // VECTOR_LANES) * VECTOR_LANES  # Spare lanes save a scalar remainder.
    posteriors = np.zeros((columns, lifting + lanes), int16)
    turns = np.empty(columns, np.intp)
    messages = np.empty((len(graph.columns), lanes), int16)
    scratch = np.empty((4, lanes), int16)
    beliefs = np.empty((blocks, wanted, lifting), int16)

    for block in range(blocks):
        _quantise(llrs[block], posteriors)
        turns[:] = 0
        messages[:] = 0
        for _ in range(max_iterations):
            _iterate(graph, posteriors, turns, messages, scratch)
            if _is_codeword(graph, posteriors, turns, scratch[0]):
                break
        for column in range(wanted):
            start = _run_start(0, turns[column], lifting)
            for lane in range(lifting):
                beliefs[block, column, lane] = posteriors[column, start + uintp(lane)]
    return beliefs


@kernel
def _quantise(llrs: Llrs, posteriors: Levels) -> None:
    columns, lifting = llrs.shape
    limit = np.float32(MAX_LEVEL / LEVELS_PER_NAT)
    for column in range(columns):
        for lane in range(lifting):
            llr = min(max(llrs[column, lane], -limit), limit)
            posteriors[column, lane] = int16(np.rint(llr * np.float32(-LEVELS_PER_NAT)))
        for lane in range(lifting):
            posteriors[column, uintp(lifting + lane)] = posteriors[column, lane]


@kernel
def _iterate(
    graph: Graph, posteriors: Levels, turns: Indices, messages: Levels, scratch: Levels
) -> None:
    """Update every layer once. Between a layer's two passes, `messages` holds its q."""
    lifting, _, starts, columns, shifts = graph
    lanes = messages.shape[1]
    least, others, everything, signs = scratch[0], scratch[1], scratch[2], scratch[3]

    # The sparse last layers go first: they are the quickest to inform the punctured columns.
    for layer in range(len(starts) - 2, -1, -1):
        for lane in range(lanes):
            least[lane] = others[lane] = MAX_LEVEL
            signs[lane] = 0

        for edge in range(starts[layer], starts[layer + 1]):
            column = columns[edge]
            start = _run_start(shifts[edge], turns[column], lifting)
            for lane in range(lanes):
                q = int16(posteriors[column, start + uintp(lane)] - messages[edge, lane])
                size, smallest = int16(abs(q)), least[lane]
                messages[edge, lane] = q
                signs[lane] ^= q
                others[lane] = _box_plus(others[lane], max(size, smallest))
                least[lane] = min(size, smallest)

        for lane in range(lanes):
            everything[lane] = _box_plus(others[lane], least[lane])

        for edge in range(starts[layer], starts[layer + 1]):
            column = columns[edge]
            turns[column] = shifts[edge]
            for lane in range(lanes):
                q, if_least, otherwise = messages[edge, lane], others[lane], everything[lane]
                size = if_least if int16(abs(q)) == least[lane] else otherwise
                message = int16(-size) if int16(signs[lane] ^ q) < 0 else size
                messages[edge, lane] = message
                posteriors[column, lane] = q + message
            for lane in range(lifting):
                posteriors[column, uintp(lifting + lane)] = posteriors[column, lane]


@kernel
def _is_codeword(graph: Graph, posteriors: Levels, turns: Indices, signs: Levels) -> bool:
    """Test the posteriors: the q of a parity bit of degree one never leaves its channel value."""
    lifting, _, starts, columns, shifts = graph
    for layer in range(len(starts) - 1):
        signs[:] = 0
        for edge in range(starts[layer], starts[layer + 1]):
            column = columns[edge]
            start = _run_start(shifts[edge], turns[column], lifting)
            for lane in range(len(signs)):
                signs[lane] ^= posteriors[column, start + uintp(lane)]
        unsatisfied = int16(0)
        for lane in range(lifting):
            unsatisfied = int16(unsatisfied | signs[lane])
        if unsatisfied < 0:
            return False
    return True


@kernel
def _run_start(shift: int, turn: int, lifting: int) -> uintp:
    """Where a column that is stored turned by `turn` starts, when read shifted by `shift`."""
    return uintp(shift - turn if shift >= turn else shift - turn + lifting)


@kernel
def _box_plus(a: int16, b: int16) -> int16:
    """a ⊞ b for a, b ≥ 0."""
    low, high = min(a, b), max(a, b)
    room = int16(KNEE - high)
    near = max(int16(room + low), int16(0))
    far = max(int16(room - low), int16(0))
    return int16(low - (int16(near * near - far * far + 256) >> 9))

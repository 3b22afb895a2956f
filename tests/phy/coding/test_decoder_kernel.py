import re

import numba

from linksim.phy.coding import decoder_kernel
from linksim.phy.coding.ldpc import ldpc_code


def test_both_passes_over_a_layer_compile_to_vectors_of_16_bit_levels():
    """One widened intermediate or signed index is enough to lose most of the decoder's speed."""
    # Numba does not show the code of a cached kernel, so compile it afresh.
    iterate = numba.njit(error_model="numpy")(decoder_kernel._iterate.py_func)
    levels = numba.int16[:, ::1]
    iterate.compile(
        (numba.typeof(ldpc_code(100, 200).graph), levels, numba.intp[::1], levels, levels)
    )
    (code,) = iterate.inspect_llvm().values()
    assert re.search(r"mul( \w+)* <\d+ x i16>", code), "⊞ is scalar"
    assert re.search(r"select <\d+ x i1> \S+, <\d+ x i16>", code), "the choice of message is scalar"

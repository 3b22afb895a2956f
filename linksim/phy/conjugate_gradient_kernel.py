"""One step of conjugate gradients, from the solution x, residual r, direction p and image T p:

    α = ‖r‖² / pᴴ T p,    x += α p,    r' = r − α T p,    p = r' + p ‖r'‖² / ‖r‖²

T is Hermitian, so every coefficient is real, and a complex vector is just its 2n real parts.
"""

import numpy as np

from linksim.arrays import Real
from linksim.jit import kernel


@kernel
def advance(state: Real, images: Real, energies: Real) -> None:
    """Update x, r and p, (3, rows, 2n), and each row's ‖r‖², in place."""
    real = state.dtype.type
    for row, energy in enumerate(energies):
        x, r, p, image = state[0, row], state[1, row], state[2, row], images[row]
        curvature = np.dot(p, image)
        if energy == 0 or curvature <= 0:
            continue
        step = real(energy / curvature)
        for i in range(len(x)):
            x[i] += step * p[i]
            r[i] -= step * image[i]
        energies[row] = np.dot(r, r)
        turn = real(energies[row] / energy)
        for i in range(len(x)):
            p[i] = r[i] + turn * p[i]

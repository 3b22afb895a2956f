"""One step of conjugate gradients, from the solution x, residual r, direction p and image T p:

    α = ‖r‖² / pᴴ T p,    x += α p,    r' = r − α T p,    p = r' + p ‖r'‖² / ‖r‖²

T is Hermitian, so every coefficient is real, and a complex vector is just its 2n real parts.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import kernel


@kernel
def advance(state: Complex, images: Complex, energies: Real, limits: Real) -> bool:
    """Update x, r and p, (3, rows, n), and each row's ‖r‖². Say if all are within their limits."""
    real = state.real.dtype.type
    parts, image_parts = state.view(real), images.view(real)
    for row, energy in enumerate(energies):
        x, r, p, image = parts[0, row], parts[1, row], parts[2, row], image_parts[row]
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
    return bool((energies <= limits).all())

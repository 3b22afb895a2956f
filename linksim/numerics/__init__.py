"""Array types, seeding, compiled kernels, the FFT, linear solvers and quasi-random points."""

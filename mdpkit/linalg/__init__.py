"""Arrays in, arrays out: compiled kernels, linear solvers and the choice among them. Internal."""

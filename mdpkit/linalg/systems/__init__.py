"""The linear system of a chain, and the choice among the solvers for it."""

"""What operations cost, in *work*: the time in which a Gauss-Seidel pass reads one matrix entry.

Choices among methods rest on these rates and never on a clock, so results repeat. They were measured, and only their
order of magnitude matters.
"""

# A pass, beyond its entries: for each state, and for being called. A vector operation, for each state.
STATE, CALL, VECTOR = 3.0, 3000.0, 0.5
# In passes: putting a system in a new order; building the levels of multigrid; finding the groups for them.
REORDERING, LEVELS, GROUPING = 6.0, 12.0, 20.0
# Sparse elimination: a step of the ordering, a multiplication, and the rest for each entry.
ORDERING_STEP, MULTIPLICATION, ELIMINATION_ENTRY = 3.0, 0.6, 20.0
# SciPy's solvers: LAPACK for each multiplication and each place in the band; SuperLU for each and for each state.
BANDED_MULTIPLICATION, BANDED_ENTRY, SPARSE_MULTIPLICATION, SPARSE_STATE = 0.1, 6.0, 0.5, 500.0
# Loading Numba and its cached kernels.
LOADING_NUMBA = 1e8


def of_pass(states: int, entries: int) -> float:
    return entries + STATE * states + CALL

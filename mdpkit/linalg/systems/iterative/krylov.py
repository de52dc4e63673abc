"""Iterations on a linear system. Each improves a solution and its residual in place, and yields the work of each step.

A preconditioner gives an approximate solution for a right side, and the matrix times that solution.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.kernels.iteration import add_multiple, backward, dot, forward
from mdpkit.linalg.systems.system import System

Preconditioner: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
Iteration: TypeAlias = Callable[[Preconditioner, Floats, Floats], Iterator[int]]

# The minimal-residual method keeps two vectors for each step, so it starts afresh after this many; or, if
# those have not cut the residual to a tenth, after up to this many. On a huge system memory decides.
RESTART, LATEST_RESTART, BASIS_BYTES = 10, 40, 2**30


def symmetric_gauss_seidel(system: System, right_side: Floats) -> tuple[Floats, Floats]:
    forward(system.triangles, right_side, solution := np.empty(system.size))
    backward(system.triangles, image := solution * system.diagonal, solution)
    return solution, image


def richardson(precondition: Preconditioner, solution: Floats, residual: Floats) -> Iterator[int]:
    """Apply the preconditioner as it is. Like the others, yield the number of vector operations."""
    while True:
        direction, image = precondition(residual)
        solution += direction
        residual -= image
        yield 2


def bicgstab(precondition: Preconditioner, solution: Floats, residual: Floats) -> Iterator[int]:
    """The stabilized biconjugate gradient method (van der Vorst 1992)."""
    # A shadow equal to a residual that sits on a few states would break down at once.
    shadow, search = np.random.default_rng(0).random(len(residual)) - 0.5, residual.copy()
    overlap = dot(shadow, residual)
    while True:
        direction, image = precondition(search)
        if not (overlap and (reach := dot(shadow, image))):
            return
        alpha = overlap / reach
        add_multiple(solution, alpha, direction)
        add_multiple(residual, -alpha, image)
        yield 5
        direction, second = precondition(residual)
        if not (length := dot(second, second)):
            return
        omega = dot(second, residual) / length
        add_multiple(solution, omega, direction)
        add_multiple(residual, -omega, second)
        yield 7
        if not omega:
            return
        overlap = dot(shadow, residual)
        add_multiple(search, -omega, image)
        search *= overlap / reach / omega
        search += residual


def minimal_residual(precondition: Preconditioner, solution: Floats, residual: Floats) -> Iterator[int]:
    """The generalized conjugate residual method (Eisenstat, Elman and Schultz 1983), which suits a costly cycle."""
    most = min(max(BASIS_BYTES // (2 * residual.nbytes), RESTART // 2), LATEST_RESTART)
    while True:
        basis: list[tuple[Floats, Floats, float]] = []
        first = dot(residual, residual)
        while len(basis) < most and (len(basis) < RESTART or dot(residual, residual) > first / 100):
            direction, image = precondition(residual)
            for old_direction, old_image, old_length in basis:
                overlap = -dot(image, old_image) / old_length
                add_multiple(image, overlap, old_image)
                add_multiple(direction, overlap, old_direction)
            if not 0 < (length := dot(image, image)) < np.inf:
                return
            step = dot(image, residual) / length
            add_multiple(solution, step, direction)
            add_multiple(residual, -step, image)
            basis.append((direction, image, length))
            yield 3 * len(basis) + 1

"""SimpleMKL (Rakotomamonjy, Bach, Canu and Grandvalet, JMLR 2008).

It minimises J(d), the optimum of an ordinary SVM on the kernel sum(d[m] * K[m]), over the simplex,
by reduced-gradient descent, and stops on the duality gap over all kernels.

The paper starts from equal weights and spends an SVM solve on each weight that reaches zero. We
start from one kernel, descend on a small working set, and admit the kernels with the steepest
gradient after each round. The optimum and the stopping rule are the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qa_udfs.learners.svr import Solution

GAP = 0.01  # relative to J; the SimpleMKL toolbox's setting
MAX_ROUNDS = 60
STEPS_A_ROUND = 4
ADMITTED_A_ROUND = 6
LINE_SEARCH_STEPS = 6

Solver = Callable[[np.ndarray], Solution]


class Kernels(Protocol):
    """Basis kernels on the training rows."""

    def __len__(self) -> int: ...

    def matrix(self, index: int) -> np.ndarray: ...

    def energies(self, solution: Solution) -> np.ndarray:
        """c'Kc / 2 for each kernel, summed over the machines: minus the gradient of J."""


@dataclass(frozen=True)
class Result:
    weights: np.ndarray
    solution: Solution
    objective: float
    gap: float


@dataclass(frozen=True)
class _Point:
    weights: np.ndarray
    solution: Solution
    energies: np.ndarray

    @property
    def objective(self) -> float:
        return self.solution.linear_term - float(self.weights @ self.energies)

    def gap(self, energies: np.ndarray) -> float:
        return float(energies.max() - self.weights @ self.energies) / max(self.objective, 1e-12)


def simple_mkl(kernels: Kernels, solve: Solver, *, start: int = 0, gap: float = GAP) -> Result:
    """Learn the kernel weights, from all weight on kernel `start`."""
    members = {start: kernels.matrix(start)}
    point = _evaluate(np.ones(1), np.stack([members[start]]), solve)
    energies = kernels.energies(point.solution)
    for _ in range(MAX_ROUNDS):
        if point.gap(energies) <= gap:
            break
        weights = {index: weight for index, weight in zip(members, point.weights, strict=True) if weight > 0}
        steepest = [index for index in np.argsort(-energies) if index not in weights][:ADMITTED_A_ROUND]
        weights |= dict.fromkeys(steepest, 0.0)
        members = {index: members[index] if index in members else kernels.matrix(index) for index in weights}
        matrices = np.stack(list(members.values()))
        members = dict(zip(members, matrices, strict=True))
        point = _Point(np.array(list(weights.values())), point.solution, energies[list(members)])
        before = point.objective
        for _ in range(STEPS_A_ROUND):
            if point.gap(point.energies) > gap / 2:
                point = _descend(point, matrices, solve)
        energies = kernels.energies(point.solution)
        if point.objective >= before:  # the SVM solver's tolerance hides any further gain
            break
    all_weights = np.zeros(len(kernels))
    all_weights[list(members)] = point.weights
    return Result(all_weights, point.solution, point.objective, point.gap(energies))


def _evaluate(weights: np.ndarray, matrices: np.ndarray, solve: Solver) -> _Point:
    flat = matrices.reshape(len(matrices), -1)
    kernel = (weights.astype(flat.dtype) @ flat).reshape(matrices.shape[1:])
    solution = solve(kernel.astype(np.float64))
    coefficients = np.zeros((len(kernel), solution.coefficients.shape[1]), flat.dtype)
    coefficients[solution.support] = solution.coefficients
    energies = np.einsum("mik,ik->m", matrices @ coefficients, coefficients, dtype=np.float64) / 2
    return _Point(weights, solution, energies)


def _descend(point: _Point, matrices: np.ndarray, solve: Solver) -> _Point:
    """One iteration of the paper's Algorithm 1."""
    largest = point.weights.argmax()
    direction = point.energies - point.energies[largest]
    while True:
        direction[(point.weights <= 0) & (direction < 0)] = 0
        direction[largest] -= direction.sum()
        shrinking = direction < 0
        if not shrinking.any() or direction @ point.energies <= 0:
            return point
        weights = point.weights + np.min(-point.weights[shrinking] / direction[shrinking]) * direction
        weights[weights < 1e-12] = 0
        edge = _evaluate(weights / weights.sum(), matrices, solve)
        if direction @ edge.energies < 0 or edge.objective > point.objective:
            return _line_search(point, edge, matrices, solve)
        point = edge
        if point.weights[largest] == 0:
            return point


def _line_search(start: _Point, end: _Point, matrices: np.ndarray, solve: Solver) -> _Point:
    """J is convex between the two points; close in on where its slope is zero."""
    step = end.weights - start.weights
    first_slope = -step @ start.energies
    low, high, best = (0.0, start), (1.0, end), start
    for _ in range(LINE_SEARCH_STEPS):
        # The minimum of the parabola through the value and slope at `low` and the value at `high`.
        width = high[0] - low[0]
        fall = step @ low[1].energies * width
        share = fall / max(2 * (high[1].objective - low[1].objective + fall), 1e-30)
        position = low[0] + width * float(np.clip(share, 0.02, 0.9))
        point = _evaluate(start.weights + position * step, matrices, solve)
        best = min(best, point, key=lambda candidate: candidate.objective)
        slope = -step @ point.energies
        if best is point and abs(slope) < 0.3 * abs(first_slope):
            break
        low, high = ((position, point), high) if slope < 0 else (low, (position, point))
    return best

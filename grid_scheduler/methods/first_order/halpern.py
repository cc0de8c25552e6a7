"""The reflected Halpern form of the primal-dual hybrid gradient method (PDHG)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grid_scheduler.methods.first_order import parameters
from grid_scheduler.solvers import Halt, Halted

Singles = NDArray[np.float32]
"""Memory traffic sets the pace, and four digits are all that is asked."""


@dataclass(frozen=True, eq=False)
class Saddle:
    """min cost · x with lower ≤ x ≤ upper and row_lower ≤ forward(x) ≤ row_upper"""

    cost: Singles
    lower: Singles
    upper: Singles
    row_lower: Singles
    row_upper: Singles
    forward: Callable[[Singles], Singles]
    backward: Callable[[Singles], Singles]
    """The transpose of `forward`. Both return new arrays."""

    def norm(self, guess: Singles, rounds: int) -> float:
        """The operator's largest singular value, from below."""
        square = 1.0
        for _ in range(rounds):
            guess = self.backward(self.forward(guess))
            square = max(float(np.linalg.norm(guess)), 1e-12)
            guess /= np.float32(square)
        return float(np.sqrt(square))


def epoch(
    saddle: Saddle,
    start: tuple[Singles, Singles],
    step: float,
    weight: float,
    most: int,
    halt: Halt,
) -> tuple[Singles, Singles, int]:
    """z ← (k (2 T(z) − z) + z₀) / (k + 1), where T is one primal and one dual step

    Returns the last T(z), and the number of iterations. `step` must stay under 1 / norm. A higher
    `weight` makes the dual steps longer and the primal ones shorter.
    """
    primal, dual = np.float32(step / weight), np.float32(step * weight)
    x, y = start[0].copy(), start[1].copy()
    first = before = np.inf
    for k in range(1, most + 1):
        if halt():
            raise Halted
        new_x = saddle.backward(y)
        new_x -= saddle.cost
        new_x *= primal
        new_x += x
        np.minimum(np.maximum(new_x, saddle.lower, out=new_x), saddle.upper, out=new_x)
        np.subtract(new_x, x, out=x)
        x += new_x
        wanted = saddle.forward(x)
        wanted -= y / dual
        new_y = np.maximum(wanted, saddle.row_lower)
        np.minimum(new_y, saddle.row_upper, out=new_y)
        new_y -= wanted
        new_y *= dual
        np.subtract(new_y, y, out=y)
        if k == 1 or k % parameters.RESTART_CHECK_EVERY == 0:
            moved = x - new_x
            square = weight * float(moved @ moved) + float(y @ y) / weight
            residual = np.sqrt(max(square + 2 * step * float(y @ saddle.forward(moved)), 0))
            first = residual if k == 1 else first
            if (
                residual <= parameters.SUFFICIENT_DECAY * first
                or before < residual < parameters.NECESSARY_DECAY * first
            ):
                break
            before = residual
        y += new_y
        for now, anchor in zip((x, y), start, strict=True):
            now -= anchor
            now *= np.float32(k / (k + 1))
            now += anchor
    return new_x, new_y, k

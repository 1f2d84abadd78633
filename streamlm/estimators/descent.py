"""L-BFGS on a smooth loss plus l1 Σ |θ|."""

from collections.abc import Callable

import numpy as np

from streamlm.base import progress

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # θ to the loss and its gradient


def minimise(loss: Loss, start: np.ndarray, scale: np.ndarray, l1: float, steps: int) -> np.ndarray:
    """θ after so many steps. It works on θ × `scale`, which should even out the curvature."""
    from scipy.optimize import Bounds, minimize

    # With l1, θ is the difference of two parts, neither of which is negative.
    signs = np.array([[1.0], [-1.0]] if l1 else [[1.0]])
    first_loss = 0.0

    def parts_at(point: np.ndarray) -> np.ndarray:
        return point.reshape(len(signs), -1) / scale

    @np.errstate(all="ignore")
    def penalised(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal first_loss
        parts = parts_at(point)
        value, gradient = loss(signs[:, 0] @ parts)
        value += l1 * parts.sum()
        if not np.isfinite(value + gradient.sum()):
            # A trial step has overflowed. Any loss above the first sends the search back.
            return 2 * first_loss + 1, np.zeros(len(point))
        first_loss = first_loss or value
        return value, ((signs * gradient + l1) / scale).ravel()

    first = (signs * start * scale).ravel()
    progress.begin("training", steps, "steps")
    found = minimize(
        penalised,
        np.maximum(first, 0) if l1 else first,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf) if l1 else None,
        callback=lambda _: progress.advance(1),
        options={"maxiter": steps, "maxfun": 20 * steps, "ftol": 1e-12},
    )
    return signs[:, 0] @ parts_at(found.x)

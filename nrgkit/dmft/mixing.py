"""Anderson mixing that finds only the solutions that plain iteration would find.

With the inputs x_k and outputs y_k of the last iterations, the next input is sum_k c_k y_k, where the c_k add up to one
and minimize |sum_k c_k (y_k - x_k)|. That is a secant method, and by itself it is drawn to unstable solutions as much
as to stable ones: the paramagnet below the Neel temperature, or the third solution between metal and Mott insulator.
So the history is cut back until the Jacobian dy/dx within it has no eigenvalue beyond one.
"""

import numpy as np

DEPTH = 6  # iterations that are remembered
DAMPING = 0.03  # relative size of the directions that count as noise
LONGEST = 0.15  # the farthest extrapolation in any coordinate, unless the plain step is longer
STRETCH = 30  # and the farthest in units of the plain step


def anderson_weights(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The c_k for coordinates [iteration, ...], the oldest first."""
    plain = np.eye(len(inputs))[-1]
    residuals = outputs - inputs
    for first in range(len(inputs) - 1):
        differences = np.diff(np.eye(len(inputs))[first:], axis=0)
        lengths = np.linalg.norm(differences @ inputs, axis=1, keepdims=True)
        if not lengths.all():
            continue
        differences /= lengths
        jacobian = _least_squares(differences @ inputs, differences @ outputs)
        change = -_least_squares(differences @ residuals, residuals[-1]) @ differences
        extrapolation = change @ outputs
        if np.linalg.eigvals(jacobian).real.max() < 1 and (extrapolation + residuals[-1]) @ residuals[-1] > 0:
            step = np.abs(residuals[-1]).max()
            allowed = np.clip(LONGEST, step, STRETCH * step)
            return plain + change * allowed / max(np.abs(extrapolation).max(), allowed)
    return plain


def _least_squares(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The combination of `rows` that is closest to each target."""
    gram = rows @ rows.T
    noise = DAMPING**2 * gram.diagonal().max() + np.finfo(float).tiny
    return np.linalg.solve(gram + noise * np.eye(len(rows)), rows @ targets.T).T

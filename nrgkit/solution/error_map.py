"""Where in frequency a function is uncertain."""

import numpy as np
from numpy.typing import ArrayLike


def error_map(values: ArrayLike, others: ArrayLike, components: int) -> np.ndarray:
    """At each frequency the largest |values - others|, over the largest |values| anywhere; zero if all values vanish.

    `others` are the coarser run's values, and the last `components` axes are Keldysh indices. The scale is that of the
    whole array, since an error relative to each point would diverge wherever the function changes sign.
    """
    differences = np.abs(np.subtract(values, others)).max(axis=tuple(range(-components, 0)))
    return differences / (np.abs(values).max(initial=0) or np.inf)

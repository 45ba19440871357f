"""The blocks into which a matrix falls apart."""

from typing import Any

import numpy as np
import scipy


def connected_sets(links: Any) -> list[np.ndarray]:
    """The sets of rows that a dense or sparse matrix joins, in the order of their first rows."""
    count, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]

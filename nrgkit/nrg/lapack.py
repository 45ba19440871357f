"""The dense eigenproblem, in the precision of its matrix and without holding the interpreter lock.

NumPy's `eigh` works in double precision only, and SciPy's holds the lock, so that threads would take turns.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from nrgkit.symmetry.blocks import is_single

SMALL = 16  # rows up to which NumPy's double precision is the quicker, since it takes less to call


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reads the lower triangle. The energies are always double."""
    try:
        is_own = is_single(matrix) and len(matrix) > SMALL
        energies, vectors = _in_single_precision(matrix) if is_own else np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # divide and conquer can fail on clusters of levels, as in a gapped bath
        energies, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return energies.astype(float, copy=False), vectors


def _in_single_precision(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, vectors = len(matrix), np.array(matrix, order="F")
    energies, info = np.empty(n, np.float32), np.zeros(1, np.intc)
    room = 2 * n**2 + 70 * n + 5000  # LAPACK's minimum, and more for its blocked algorithms
    types = [matrix.dtype, np.float32] if np.iscomplexobj(matrix) else [np.float32]
    workspaces = [*(np.empty(room, dtype) for dtype in types), np.empty(5 * n + 3, np.intc)]
    size = np.array([n], np.intc)
    arguments = [np.array([b"V"]), np.array([b"L"]), size, vectors, size, energies]
    arguments += [x for workspace in workspaces for x in (workspace, np.array([len(workspace)], np.intc))]
    routine = _routine("cheevd" if np.iscomplexobj(matrix) else "ssyevd", len(arguments) + 1)
    routine(*(x.ctypes.data for x in (*arguments, info)))
    if info[0]:
        raise np.linalg.LinAlgError(f"LAPACK's eigensolver ended with the code {info[0]}")
    return energies, vectors


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    """One of those that SciPy offers to compiled code."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)

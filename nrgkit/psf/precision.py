"""What the traces may neglect.

Where a run truncates, that error is far larger than the one of single precision or of compressed stacks. A run that
does not is held to exact results, and gets neither.
"""

from dataclasses import dataclass

from nrgkit.nrg.settings import COLDEST_SINGLE, Settings
from nrgkit.psf.compression import Tolerance

STRICTEST = 1e-9  # a run that neglects less than such weights gets all digits
# States 1 up to this weight are merged into heavier ones, which loses far less than leaving them out. What it does lose
# grows as 1 / T, so the weight is T times the negligible one times MERGED, but within these limits.
MERGED, MERGED_AT_LEAST, HEAVIEST_MERGED = 3e4, 10, 3e-6
TOLERANCE, LOOSEST = 3e4, 1e-3  # times the negligible weight, which is below the error of each preset's grid
ON_REAL_AXIS = 10  # times that, in a run for Matsubara frequencies, whose grid hardly resolves real ones
# Of two-point PSFs. The second weight changes G by 2e-5 and halves the time, but their products must cancel the
# disconnected parts of a vertex, which grow as 1 / T. So it is at most that share of T.
NEGLIGIBLE_IN_PAIRS, NEGLIGIBLE_IN_SINGLE, SHARE_OF_T = 1e-13, 1e-7, 1e-3


def negligible_in_pairs(settings: Settings, T: float) -> float:
    """The element of rho below which a state 1 is left out of two-point PSFs. T is in units of the largest energy."""
    if not settings.single_precision:
        return NEGLIGIBLE_IN_PAIRS
    return max(min(SHARE_OF_T * T, NEGLIGIBLE_IN_SINGLE), NEGLIGIBLE_IN_PAIRS)


@dataclass(frozen=True)
class Precision:
    """Of the three- and four-point traces."""

    negligible: float  # element of rho below which a state 1 is left out
    least_weight: float  # lighter states 1 are merged into the others
    tolerance: Tolerance | None = None  # of compressed stacks
    is_single: bool = False  # in the products, which makes them twice as fast; their sums stay double

    @staticmethod
    def of(settings: Settings, truncates: bool, for_real_axis: bool, T: float) -> "Precision":
        """T is in units of the model's largest energy."""
        negligible = settings.negligible
        if not truncates or negligible < STRICTEST:
            return Precision(negligible, negligible, is_single=settings.single_precision)
        imaginary = min(TOLERANCE * negligible, LOOSEST)
        real = imaginary if for_real_axis or T == 0 else ON_REAL_AXIS * imaginary
        least_weight = min(max(MERGED * T, MERGED_AT_LEAST) * negligible, HEAVIEST_MERGED)
        is_single = settings.single_precision or for_real_axis or T >= COLDEST_SINGLE
        return Precision(negligible, least_weight, Tolerance(imaginary, real), is_single)

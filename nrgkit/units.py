"""Temperatures in kelvin, for models whose energies are in electronvolts."""

from nrgkit.errors import non_negative

BOLTZMANN = 1.380649e-23 / 1.602176634e-19  # in eV/K; both constants are exact in the SI


def kelvin(T: float) -> float:
    """The temperature k_B T in eV.

    Parameters
    ----------
    T
        In kelvin.

    Examples
    --------
    >>> round(nk.kelvin(290), 5)
    0.02499
    """
    return BOLTZMANN * non_negative("T", T)

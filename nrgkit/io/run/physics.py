"""The sections that ask for thermodynamics and x-ray spectra."""

from nrgkit.io.run.requests import Broadening
from nrgkit.io.run.section import Section
from nrgkit.io.run.values import OneSidedFrequencies, Temperatures


class Thermodynamics(Section):
    heading = "[thermodynamics]"

    temperatures: Temperatures | None = None
    """By default a logarithmic grid from T to the bandwidth."""


class Xray(Section):
    heading = "[xray]"

    omega: OneSidedFrequencies | None = None
    """Frequencies above the threshold; by default a logarithmic grid from 1e-7 to 1 times the bandwidth."""
    broadening: Broadening | None = None
    """By default it follows from Lambda and nz."""

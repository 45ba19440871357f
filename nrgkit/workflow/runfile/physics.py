"""The sections that ask for thermodynamics and x-ray spectra."""

from typing import Self

from pydantic import model_validator

from nrgkit.model.model import Model
from nrgkit.solution.xray import valence_flavour
from nrgkit.workflow.runfile.requests import Broadening, check_box
from nrgkit.workflow.runfile.section import Section
from nrgkit.workflow.runfile.values import FlavourName, Frequencies, OneSidedFrequencies, Positive, Temperatures


class Thermodynamics(Section):
    heading = "[thermodynamics]"

    temperatures: Temperatures | None = None
    """By default a logarithmic grid from T to the bandwidth."""


class XrayVertex(Section):
    heading = "[xray.vertex]"

    omega: Frequencies
    """Transfer frequencies, from the threshold."""
    nu: Frequencies
    """Frequencies of the core hole that is created, from the threshold."""
    nu2: Frequencies
    """The same for the hole that is filled."""
    broadening: Broadening | None = None
    """By default it follows from Lambda and nz."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_box(len(self.omega), len(self.nu), len(self.nu2))
        return self


class Rixs(Section):
    heading = "[xray.rixs]"

    incident: Frequencies
    """Photon energies, from the threshold."""
    loss: OneSidedFrequencies
    """Energies that the photon leaves behind."""
    Gamma: Positive
    """Half-width of the levels with a core hole."""
    emitter: FlavourName = None
    """The flavour that fills the hole; by default the one that absorbed."""
    broadening: Broadening | None = None
    """Along the loss; by default it follows from Lambda and nz."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_box(len(self.incident), len(self.loss))
        return self


class Xray(Section):
    heading = "[xray]"

    omega: OneSidedFrequencies | None = None
    """Frequencies above the threshold; by default, at T = 0, a logarithmic grid from 1e-7 to 10 bandwidths."""
    broadening: Broadening | None = None
    """By default it follows from Lambda and nz."""
    flavour: FlavourName = None
    """The flavour that takes the core electron; by default the first."""
    vertex: XrayVertex | None = None
    """The time-ordered four-point vertex."""
    rixs: Rixs | None = None
    """The resonant inelastic scattering spectrum."""

    def check(self, model: Model) -> None:
        for flavour in (self.flavour, self.rixs.emitter if self.rixs else None):
            valence_flavour(model, flavour)

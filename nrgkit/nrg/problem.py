"""What the iteration needs of a model: its multiplets, its chains, and the fingerprint of both."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrgkit.bath import Chain
from nrgkit.bath.block_chain import BlockChain
from nrgkit.model.bath_blocks import BathBlock
from nrgkit.model.generators import Channel, Symmetry, channels_of
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour
from nrgkit.model.symmetries import CORE
from nrgkit.nrg.ends import Fermions, fermions_of
from nrgkit.nrg.settings import COLD_GAP, Settings, spectator_factor
from nrgkit.nrg.sites import Link, schedule
from nrgkit.symmetry.blocks import single
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.version import NUMBERS_SINCE

WARM = 2000  # times T: the largest hopping at which single precision moves levels by about 1e-3 T at most


@dataclass(eq=False)
class Problem:
    """A model with all that its z-shifts have in common. `T` is positive."""

    model: Model
    T: float
    settings: Settings
    symmetry: Symmetry

    @cached_property
    def impurity(self) -> Multiplets:
        """On the Fock space of the model's own flavours."""
        basis, multiplets = self.symmetry.basis, self.symmetry.impurity(self.model.space)
        return multiplets.transformed(basis.states(self.model.space)) if basis else multiplets

    @cached_property
    def chain_impurity(self) -> Multiplets:
        """The same in the flavours of the symmetry's basis, which are those of the chains."""
        basis = self.symmetry.basis
        return self.impurity.transformed(basis.states(self.model.space).T.conj()) if basis else self.impurity

    @cached_property
    def aligned(self) -> Model:
        """The model in the flavours of the chains."""
        model, basis = self.model, self.symmetry.basis
        return model.aligned if basis == model.basis else model.in_basis(basis)

    @cached_property
    def dtype(self) -> np.dtype:
        operators = (x for generator in self.symmetry.generators for x in generator.operators)
        elements = (self.model.space.elements(operator)[2] for operator in operators)
        return np.result_type(float if self.aligned.is_real else complex, *elements)

    @cached_property
    def impurity_fermions(self) -> dict[Channel, Fermions]:
        channels = channels_of(self.aligned.scalar_baths, self.symmetry.generators)
        channels += [block.flavours for block in self.aligned.bath_blocks]
        return {channel: fermions_of(self.chain_impurity, self.model.space, channel) for channel in channels}

    @property
    def resolves_gap(self) -> bool:
        """Whether the baths have a gap so far above T that the chains go on to its edge."""
        return self.model.gap >= COLD_GAP * self.T

    def chains(self, z: float) -> dict[Flavour, Chain]:
        baths, lowest = self.aligned.scalar_baths, self.settings.chain_end * self.T
        by_bath = {bath: bath.chain(self.settings.Lambda, z, lowest) for bath in set(baths.values())}
        return {flavour: by_bath[bath] for flavour, bath in baths.items()}

    def block_chains(self, z: float) -> dict[BathBlock, BlockChain]:
        lowest = 0.0 if self.resolves_gap else self.settings.chain_end * self.T
        return {block: block.chain(self.settings.Lambda, z, lowest) for block in self.aligned.bath_blocks}

    def links(self, z: float) -> list[Link]:
        # Truncating between equal channels makes them unequal, which destroys the overscreened fixed point of a spin.
        return schedule(self.chains(z), self.block_chains(z), self.symmetry, bool(self.model.space.spins))

    def settings_at(self, hopping: float) -> Settings:
        """For the shell before this hopping: fewer states serve once the bosonic modes are frozen."""
        share = spectator_factor(self.model, hopping) / spectator_factor(self.model)
        return replace(self.settings, states=round(share * self.settings.states))

    def dtype_at(self, hopping: float) -> np.dtype:
        """For the eigensolver of a shell. Its rounding splits levels, which must stay far below T."""
        is_single = self.settings.single_precision and hopping < WARM * self.T
        return single(np.zeros(0, self.dtype)).dtype if is_single else self.dtype

    def has_hole(self, q: Irrep) -> bool:
        return self.model.core is not None and q[CORE] == 0

    @cached_property
    def fingerprint(self) -> bytes:
        """Changes with all that the shells depend on."""
        model = self.model
        digest = hashlib.sha256(repr((NUMBERS_SINCE, self.T, self.settings, self.symmetry)).encode())
        digest.update(repr((model.hamiltonian, model.core)).encode() + self.chain_bytes())
        return digest.digest() + b"".join(states.tobytes() for states in self.impurity.states.values())

    def chain_bytes(self) -> bytes:
        blocks = (chain for z in self.settings.shifts for chain in self.block_chains(z).items())
        return b"".join(repr(block.copies).encode() + chain.tobytes() for block, chain in blocks) + b"".join(
            repr((flavour, chain.shift)).encode() + chain.hoppings.tobytes() + chain.energies.tobytes()
            for z in self.settings.shifts
            for flavour, chain in self.chains(z).items()
        )

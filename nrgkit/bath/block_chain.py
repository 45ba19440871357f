"""The Wilson chain of a hybridization matrix, by a block Lanczos method that adds one site at a time.

The rest of the bath couples to the impurity and the earlier sites through a few *ends*, about one for each row.
An end is a linear combination of their fermions. Each new site couples to the first end alone, and then takes its
place. It is chosen as the direction of the highest energy, so channels of different bandwidths interleave by scale.

In Nambu space with spin symmetry, every level has a partner of opposite energy. Both form one site, with two spins.
"""

from dataclasses import dataclass

import numpy as np

from nrgkit.bath.block_star import block_star
from nrgkit.bath.chain import FEWEST_SITES
from nrgkit.bath.matrix_bath import MatrixBath
from nrgkit.bath.sources import Star

GAP_EDGE = 1e-3  # of the gap: the lowest energy that a gapped chain needs
EXHAUSTED = 1e-10  # what is left of a vector that the earlier sites span


@dataclass(frozen=True, eq=False)
class BlockChain:
    """Site n has the level `energies[n]`, and couples with `hoppings[n]` to the first end.

    Before that, `mixings[n]` makes the ends from the previous site and the other ends; the first time, from the
    impurity. A site has `width` modes, of which the second has the opposite level. As a whole, the chain is the
    `matrix` among the modes of its sites, with their `couplings[mode, a]` to the impurity.
    """

    hoppings: np.ndarray
    energies: np.ndarray
    mixings: tuple[np.ndarray, ...]
    width: int
    matrix: np.ndarray
    couplings: np.ndarray

    def hybridization(self, z: np.ndarray) -> np.ndarray:
        """The chain's Delta[z, a, b] off the real axis."""
        resolvent = np.linalg.inv(z[:, None, None] * np.eye(len(self.matrix)) - self.matrix)
        return self.couplings.conj().T @ resolvent @ self.couplings

    def tobytes(self) -> bytes:
        return self.matrix.tobytes() + self.couplings.tobytes()

    def levels(self, sites: int) -> np.ndarray:
        """Of the first sites without the impurity; of two partners, the upper one."""
        modes = self.width * sites
        return np.linalg.eigvalsh(self.matrix[:modes, :modes])[modes - sites :]


def block_chain(bath: MatrixBath, has_partners: bool, Lambda: float, z: float, lowest: float) -> BlockChain:
    """As `Bath.chain`. With `has_partners`, the rows are (c_up, c+_dn) of each orbital, and spin is conserved."""
    star = block_star(bath, Lambda, z, lowest)
    lanczos = _Lanczos(*(_with_partners(star) if has_partners else star), width=2 if has_partners else 1)
    gap, lowest = (0.0, 0.0) if bath.is_discrete else (bath.gap, max(lowest, GAP_EDGE * bath.gap))
    return lanczos.chain(gap, lowest)


def _with_partners(star: Star) -> Star:
    """The upper levels, followed by their exact partners. A level at zero counts half."""
    energies, V = star
    at_zero = energies == 0
    upper = (energies > 0) | at_zero
    energies, V = np.where(at_zero, 0, energies)[upper], (V * np.where(at_zero, 0.5**0.5, 1)[:, None])[upper]
    return np.r_[energies, -energies], np.r_[V, V.conj() @ np.kron(np.eye(V.shape[1] // 2), [[0, -1], [1, 0]])]


class _Lanczos:
    """Vectors are columns over the levels of the star."""

    def __init__(self, energies: np.ndarray, V: np.ndarray, width: int) -> None:
        self._energies, self._V, self._width = energies[:, None], V, width
        self._sites = V[:, :0]

    def chain(self, gap: float, lowest: float) -> BlockChain:
        width, hoppings, mixings = self._width, [], []
        feeds = self._V  # what each end couples to
        directions = self._orthonormal(feeds, self._sites)
        fewest = FEWEST_SITES * directions.shape[1]
        while directions.size:
            directions, scale = self._highest_first(directions, gap)
            if scale < lowest and self._sites.shape[1] >= fewest:
                break
            dimer = self._dimer_first(directions, scale) if scale < gap else None
            directions = directions if dimer is None else dimer
            for _ in range(1 if dimer is None else 2):
                norms = np.linalg.norm(self._couplings(directions), axis=1)
                mixings.append(directions.conj().T @ feeds / norms[:, None])
                hoppings.append(norms[0])
                site, others = directions[:, :width], directions[:, width:]
                self._sites = np.c_[self._sites, site]
                feeds = np.c_[self._energies * site, others * norms[width:]]
                directions = np.c_[others, self._orthonormal(self._energies * site, np.c_[self._sites, others])]
        matrix = self._sites.conj().T @ (self._energies * self._sites)
        levels, couplings = matrix.diagonal()[::width].real, self._sites.conj().T @ self._V
        return BlockChain(np.array(hoppings), levels, tuple(mixings), width, matrix, couplings)

    def _couplings(self, directions: np.ndarray) -> np.ndarray:
        """To the impurity and the sites."""
        return directions.conj().T @ np.c_[self._V, self._energies * self._sites]

    def _highest_first(self, directions: np.ndarray, gap: float) -> tuple[np.ndarray, float]:
        """The same space with the next site in front, and the energy scale of the rest of the bath."""
        onwards, back = self._without(self._energies * directions, self._sites), self._couplings(directions)
        squares, axes = np.linalg.eigh(onwards.conj().T @ onwards)
        above_gap = np.abs(squares - gap**2)
        highest = np.linalg.eigh(axes * above_gap @ axes.conj().T + back @ back.conj().T)[1][:, -1:]
        scale = max(above_gap.max() ** 0.5, float(np.linalg.norm(back, 2)))
        return self._in_front(self._with_partner(directions @ highest), directions), scale

    def _dimer_first(self, directions: np.ndarray, scale: float) -> np.ndarray | None:
        """With the two eigenstates of a dimer in front, if the next site is one half of one.

        Near the edge of a gap, the energy of a quasiparticle can lie in the hopping between two sites. To discard
        states between these would shift the spectrum by as much as the gap.
        """
        site = directions[:, : self._width]
        onwards = self._without(self._energies * site, np.c_[self._sites, site])
        if np.linalg.norm(onwards[:, 0]) <= scale:
            return None
        return self._in_front(np.c_[site, self._orthonormal(onwards, np.c_[self._sites, site])], directions)

    def _in_front(self, sites: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The eigenstates within these sites, followed by what the directions add to them."""
        states = sites @ np.linalg.eigh(sites.conj().T @ (self._energies * sites))[1][:, ::-1]
        front = np.hstack([self._with_partner(states[:, [k]]) for k in range(sites.shape[1] // self._width)])
        return np.c_[front, self._orthonormal(directions, np.c_[self._sites, front])]

    def _orthonormal(self, vectors: np.ndarray, done: np.ndarray) -> np.ndarray:
        """A basis of what the vectors add to the orthonormal columns `done`."""
        start, lengths = done.shape[1], np.linalg.norm(vectors, axis=0)
        vectors = vectors[:, lengths > 0] / lengths[lengths > 0]
        while done.shape[1] - start < vectors.shape[1]:
            vectors = self._without(vectors, done)
            if (lengths := np.linalg.norm(vectors, axis=0)).max() <= EXHAUSTED:
                break
            done = np.c_[done, self._with_partner(vectors[:, [lengths.argmax()]] / lengths.max())]
        return done[:, start:]

    def _with_partner(self, vector: np.ndarray) -> np.ndarray:
        if self._width == 1:
            return vector
        upper, lower = np.split(vector.conj(), 2)
        return np.c_[vector, np.r_[-lower, upper]]

    @staticmethod
    def _without(vectors: np.ndarray, done: np.ndarray) -> np.ndarray:
        """The second pass keeps the relative accuracy of the smallest hoppings."""
        for _ in range(2):
            vectors = vectors - done @ (done.conj().T @ vectors)
        return vectors

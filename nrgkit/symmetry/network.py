"""Closed networks of Clebsch-Gordan coefficients, whose values are the recoupling coefficients."""

from typing import NamedTuple


class Network(NamedTuple):
    """A letter names an irrep, whose component is summed over. The vertex "abc" is the coefficient of c in a x b.

    Each network is the overlap of two ways from one irrep of the chain to another, which may both be large. `bra` and
    `ket` list the irreps along these ways. All others belong to a site or an operator, and are small.
    """

    vertices: tuple[str, ...]
    bra: str
    ket: str

    @property
    def letters(self) -> list[str]:
        return list(dict.fromkeys("".join(self.vertices)))


PRODUCT = Network(("abk", "arq", "bur", "kuq"), "urq", "uq")
LIFT = Network(("psq", "ktp", "tsr", "krq"), "tpq", "trq")
SITE = Network(("psq", "kts", "ptr", "krq"), "prq", "pq")
HOPPING = Network(("psq", "kop", "otq", "jts", "kjz"), "opq", "oq")
ADJOINT = Network(("krq", "jqr", "kjz"), "qrq", "q")

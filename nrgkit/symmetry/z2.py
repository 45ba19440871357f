"""Z2. An irrep is the parity of the charge that the generator counts."""

from nrgkit.symmetry.factor import AbelianFactor


class Parity(AbelianFactor):
    name = "Z2"

    def irrep(self, charge: int) -> int:
        return charge % 2


Z2 = Parity()

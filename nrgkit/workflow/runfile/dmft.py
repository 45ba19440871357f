"""The [dmft] section."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from nrgkit.errors import InputError
from nrgkit.interfaces.baths import Decimal
from nrgkit.workflow.runfile.section import Section, match
from nrgkit.workflow.runfile.values import Columns, Positive, real, real_that, whole


def word_or_file(*words: str) -> AfterValidator:
    return AfterValidator(lambda text: match(text, words) or text)


def _mixing(value: Any) -> str | float:
    if match(value, ["anderson"]):
        return "anderson"
    if (isinstance(value, str) and value[:1].isalpha()) or not 0 < real(value) <= 1:
        raise InputError(f'must be "anderson", or the weight of linear mixing above 0 and up to 1, not {value!r}')
    return real(value)


class Dmft(Section):
    heading = "[dmft]"

    lattice: Annotated[str, word_or_file("bethe")] = "bethe"
    """"bethe", or a file with a table of the density of states."""
    columns: Columns | None = None
    """The columns of energy and density in that table, by name or counted from 1."""
    decimal: Decimal | None = None
    """Its decimal mark, "." or ",", where the table leaves it open."""
    D: Positive = 1.0
    """Half-bandwidth of the Bethe lattice."""
    start: Annotated[str, word_or_file("metal", "insulator")] = "metal"
    """"metal", "insulator", or the result file of an earlier run."""
    density: Annotated[float, real_that(lambda n: 0 < n < 2, "between 0 and 2")] | None = None
    """Electrons per orbital to which the chemical potential is tuned; by default it stays fixed."""
    antiferromagnet: bool = False
    """Allow Neel order on the Bethe lattice."""
    tolerance: Positive = 1e-4
    """Change of the bath at which the loop has converged."""
    max_iterations: Annotated[int, whole(1, 100_000)] = 100
    """The loop gives up after so many."""
    mixing: Annotated[str | float, BeforeValidator(_mixing)] = "anderson"
    """"anderson" (accelerated), or the weight of the new bath in linear mixing."""
    susceptibility: bool = False
    """Solve the Bethe-Salpeter equations at zero frequency, for irreducible vertices and spin susceptibilities."""
    n_max: Annotated[int, whole(1, 2048)] | None = None
    """Half the number of fermionic frequencies in these equations; by default it follows from the temperature."""

    @model_validator(mode="after")
    def _check_susceptibility(self) -> Self:
        if self.susceptibility and (self.lattice != "bethe" or self.antiferromagnet):
            raise InputError('susceptibility needs lattice = "bethe" and no antiferromagnet')
        if self.n_max and not self.susceptibility:
            raise InputError("n_max has no use without susceptibility = true")
        return self

"""The keys of [dmft] that name a lattice, and the sections that ask for its observables."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from nrgkit.errors import InputError
from nrgkit.interfaces.baths import read_lattice
from nrgkit.lattice.cell import AnyLattice
from nrgkit.lattice.lattices import Bethe
from nrgkit.lattice.paths import MOST_POINTS
from nrgkit.lattice.tight_binding import TightBinding, cubic, square
from nrgkit.lattice.wannier90 import files_of, is_wannier90
from nrgkit.workflow.runfile.declared import declared_by
from nrgkit.workflow.runfile.section import Section, match
from nrgkit.workflow.runfile.system import locate
from nrgkit.workflow.runfile.values import (
    Frequencies,
    OneSidedFrequencies,
    Real,
    Reals,
    Whole,
    listed,
    real_that,
    whole,
)

READY = ("bethe", "square", "cubic")
# The function that makes each kind of lattice, and its keys.
KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "bethe": (Bethe, ("D",)),
    "square": (square, ("t", "t2", "t3", "mesh")),
    "cubic": (cubic, ("t", "mesh")),
    "table": (read_lattice, ("columns", "decimal")),
    "wannier90": (TightBinding.from_wannier90, ("cell", "spin", "mesh", "precision")),
}
DESCRIPTIONS = {"table": "a table of the density of states", "wannier90": "a Wannier90 file"}


class LatticeName(Section):
    lattice: Annotated[str, AfterValidator(lambda text: match(text, READY) or text)] = "bethe"
    """"bethe", "square", "cubic", Wannier90's SEED_hr.dat, or a file with a table of the density of states."""
    cell: tuple[Reals, ...] | None = None
    """The lattice vectors of a Wannier90 file as rows, in angstrom; by default those in SEED.win or SEED.wout."""
    mesh: Annotated[tuple[Whole, ...], BeforeValidator(listed)] | None = None
    """The k-points along each direction, between which the bands are interpolated; by default it suits the bands."""


_keys = declared_by(Bethe, declared_by(read_lattice, LatticeName, without=["path"]))
_keys = declared_by(square, _keys, without=["mesh"])
_keys = declared_by(TightBinding.from_wannier90, _keys, without=["path", "cell", "mesh"])


class LatticeKeys(_keys):  # type: ignore[misc, valid-type]
    @model_validator(mode="before")
    @classmethod
    def _tell_t_from_T(cls, table: Any) -> Any:
        """Elsewhere letter case does not matter."""
        if isinstance(table, dict) and "T" in table:
            raise InputError("unknown key T; T belongs in [nrg], and the hopping is t")
        return table

    def lattice_kind(self, folder: Path) -> str:
        if self.lattice in READY:
            return self.lattice
        return "wannier90" if is_wannier90(locate(self.lattice, folder)) else "table"

    def lattice_files(self, folder: Path) -> list[Path]:
        kind, path = self.lattice_kind(folder), locate(self.lattice, folder)
        return [] if kind in READY else [*files_of(path).values()] if kind == "wannier90" else [path]

    def build_lattice(self, folder: Path) -> AnyLattice:
        kind, files = self.lattice_kind(folder), self.lattice_files(folder)
        if files and not files[0].is_file():
            options = ", ".join(f'"{word}"' for word in READY)
            raise InputError(f"lattice must be {options} or a file, but {files[0]} does not exist")
        # Keys of tables have always passed beside the Bethe lattice.
        allowed = {*KINDS[kind][1], *(KINDS["table"][1] if kind == "bethe" else ())}
        for key in sorted(self.model_fields_set & LatticeKeys.model_fields.keys() - {"lattice", *allowed}):
            owners = [DESCRIPTIONS.get(name, f'lattice = "{name}"') for name, (_, keys) in KINDS.items() if key in keys]
            raise InputError(f"{key} applies only to {' or '.join(owners)}")
        stamps = tuple((file.stat().st_mtime_ns, file.stat().st_ctime_ns, file.stat().st_size) for file in files)
        arguments = tuple((key, getattr(self, key)) for key in KINDS[kind][1])
        return _lattice(kind, tuple(file.absolute() for file in files), arguments, stamps)


@lru_cache(maxsize=4)
def _lattice(kind: str, files: tuple[Path, ...], arguments: tuple[tuple[str, Any], ...], stamps: tuple) -> AnyLattice:
    """The points of a sweep share it, with its tables. The `stamps` change with the files."""
    return KINDS[kind][0](*files[:1], **dict(arguments))


class Spectral(Section):
    heading = "[spectral]"

    path: Annotated[tuple[Reals, ...], BeforeValidator(listed)]
    """The corners of a path in units of the reciprocal vectors; for a density of states, the first and last energy."""
    omega: Frequencies
    """Real frequencies."""
    points: Annotated[int, whole(2, MOST_POINTS)] = 200
    """About how many k-points lie on the path."""
    labels: tuple[str, ...] | None = None
    """The names of the corners, for the figure."""
    eta: Annotated[float, real_that(lambda x: x >= 0, "zero or positive")] = 0.0
    """An added half-width, for peaks that would fall between the frequencies."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.labels and len(self.labels) != len(self.path):
            raise InputError(f"labels must name each of the {len(self.path)} corners of the path")
        return self


class FermiSurface(Section):
    heading = "[fermi_surface]"

    kz: Real = 0.0
    """The third component of k in the plane."""
    points: Annotated[int, whole(3, 2001)] = 201
    """The k-points along each side of the plane."""


class Transport(Section):
    heading = "[transport]"

    omega: OneSidedFrequencies | None = None
    """The frequencies of the optical conductivity; by default there are only the resistivity and the thermopower."""
    axis: Annotated[int, whole(0, 2)] = 0
    """0, 1 or 2 for the field along x, y or z."""

"""Operation counts of the traces at one shell, for balancing tasks and for forecasts."""

from collections import Counter

from nrgkit.nrg.shell import Sizes
from nrgkit.nrg.summary import ShellSummary
from nrgkit.psf.grid import hull
from nrgkit.psf.plan import Plan
from nrgkit.psf.sweeps import Bands
from nrgkit.symmetry.group import Irrep

# Fitted to runs of one and two orbitals: what each counted unit costs, in multiplications of a large matrix product.
PRICES = {"eigenvectors": 22.0, "traces": 0.2, "products": 20.0, "blocks": 5.5e6, "cubes": 4000.0}


def price(counts: Counter[str]) -> float:
    return sum(PRICES[name] * counts[name] for name in PRICES)


def leg_counts(plan: Plan, shell: ShellSummary, bands: Bands) -> Counter[str]:
    """For the slices and environments of all families. "held" counts the array elements that exist at once."""
    counts: Counter[str] = Counter()
    for k, members in plan.families.items():
        elements = _elements(plan, k, shell.rows, shell.sizes) * len(members) * len(hull(bands.slices, bands.later))
        blocks = len(shell.sizes) * plan.group.dim(k)
        counts.update(products=elements * _typical_size(shell), blocks=blocks, held=2 * elements)
    return counts


def channel_counts(plan: Plan, shell: ShellSummary, previous_kept: Sizes, bands: Bands, k: Irrep) -> Counter[str]:
    """For the half products, the closing and the nested term of one channel."""
    width, leg, plain = plan.width(k), len(hull(bands.slices, bands.later)), len(bands.plain)
    pairs, kept = _elements(plan, k, shell.rows, shell.sizes), _elements(plan, k, shell.kept, shell.kept)
    # Discarded rows count twice: they carry the weight, so they are neither spread linearly nor compressed.
    pairs += _elements(plan, k, {q: max(n - shell.kept[q], 0) for q, n in shell.rows.items()}, shell.sizes)
    closing = 2 * pairs * plain * len(hull(bands.plain, bands.later))
    nested = 2 * _elements(plan, k, previous_kept, previous_kept) * len(bands.kept_earlier) * len(bands.slices) * leg
    composites = 2 * kept * width * len(hull(bands.kept_earlier, bands.kept_slices))
    return Counter(
        traces=width**2 * (closing + nested),
        products=(pairs + kept) * width * plain * _typical_size(shell),
        blocks=len(shell.sizes) * plan.group.dim(k) * len(plan.pairs[k]),
        held=composites + 4 * width**2 * len(bands.slices) * plain * leg,
    )


def _elements(plan: Plan, k: Irrep, heights: Sizes, widths: Sizes) -> int:
    return sum(n * widths.get(r, 0) for q, n in heights.items() for r in plan.group.columns(k, q))


def _typical_size(shell: ShellSummary) -> int:
    return sum(n**3 for n in shell.sizes.values()) // sum(n**2 for n in shell.sizes.values())

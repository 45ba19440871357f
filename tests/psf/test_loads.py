"""How the blocks and channels of a shell are dealt to a team."""

from collections import Counter
from functools import cache
from itertools import pairwise

import pytest

import nrgkit as nk
from nrgkit.psf import loads
from nrgkit.psf.cost import shell_work
from nrgkit.psf.loads import Request

pytestmark = pytest.mark.filterwarnings("ignore::nrgkit.AccuracyWarning")


@cache
def shells():
    """With their loads, for two orbitals."""
    solution = nk.solve(nk.kanamori(0.2, 0.03, bath=nk.FlatBand(0.04)), 0.01, accuracy="draft", nz=1, keep=300)
    spectra = solution.solver.spectra
    plan = spectra.plan(solution.vertex(("up", 0), ("up", 0), ("dn", 1), ("dn", 1)).products())
    works = shell_work(plan, spectra.grids.coarse, spectra.chains.get(0).shells, spectra.precision)
    return [(work.shell, work.load()) for work in works if work.tasks]


def dealt(load, workers):
    return load.dealt(Request(load.four_point, load.bytes, True, True), workers)


def pairs(share):
    return [(k, q) for each in share.passes for q, channels in each.items() for k in channels]


@pytest.mark.parametrize("workers", [1, 3, 16, 5000])
def test_each_block_of_each_channel_goes_to_one_worker(workers):
    _, load = shells()[1]
    shares, blocks = dealt(load, workers), load.four_point | load.advance
    assert len(shares) == workers
    assert Counter(x for share in shares for x in pairs(share)) == Counter((k, q) for k in load.bytes for q in blocks)
    assert Counter(q for share in shares for q in share.three_point) == Counter(list(load.four_point))


def test_a_pass_holds_few_bytes_or_one_channel(monkeypatch):
    _, load = shells()[1]
    monkeypatch.setattr(loads, "PASS_BYTES", limit := sum(load.bytes.values()) / 7)
    (share,) = dealt(load, 1)
    channels = [{k for some in each.values() for k in some} for each in share.passes]
    assert 7 <= len(channels) < len(load.bytes) == sum(map(len, channels))
    assert all(len(some) == 1 or sum(map(load.bytes.get, some)) <= limit for some in channels)


def test_most_of_the_half_products_stay_on_their_worker():
    """If each worker took some blocks of all channels, every row would go to about three others."""
    held = moved = 0
    for (previous, before), (shell, load) in pairwise(shells()):
        owners = {x: worker for worker, share in enumerate(dealt(before, 8)) for x in pairs(share)}
        sizes = {(k, p): before.bytes[k] * previous.kept.get(p, 0) ** 2 for k, p in owners}
        for worker, share in enumerate(dealt(load, 8)):
            needed = {(k, p) for k, q in pairs(share) for p, _, _ in shell.layout.get(q, ())}
            moved += sum(sizes[x] for x in needed if owners[x] != worker)
        held += sum(sizes.values())
    assert moved < 0.6 * held

"""Two interacting orbitals on a bath that no rotation makes diagonal, against Monte Carlo."""

import numpy as np
import pytest

import nrgkit as nk
from tests.published import holds
from tests.references import error, three_leads


@pytest.mark.physics
def test_three_leads_agree_with_cthyb():
    model, T, G, sigma = three_leads()
    assert [block.matrix.size for block in model.aligned.bath_blocks] == [2]
    found = nk.solve(model, T).green().matsubara(range(len(G)))[:, ::2, ::2]
    ratios = np.stack([(found - G).real, (found - G).imag], -1) / sigma
    rms = np.sqrt(np.mean(ratios**2))
    holds(
        "by {0.96} standard errors in the mean square and {2.6} at most, or {0.62%}",
        rms,
        ratios,
        error(found, G),
        factor=1.4,
    )

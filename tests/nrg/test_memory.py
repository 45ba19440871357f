import subprocess
import sys

import pytest

PROGRAM = """
import resource, nrgkit as nk
resource.setrlimit(resource.{limit}, (3 * 2**30, resource.RLIM_INFINITY))
nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04)), 1e-6, keep=2500, symmetry="abelian", nz=4)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_work_beyond_a_limit_of_the_process_is_refused_before_it_starts(limit):
    process = subprocess.run([sys.executable, "-c", PROGRAM.format(limit=limit)], capture_output=True, text=True)
    assert "InputError: the NRG shells would need" in process.stderr and "ulimit" in process.stderr

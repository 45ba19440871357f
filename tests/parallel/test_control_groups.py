import math

import pytest

from nrgkit.parallel.control_groups import cpu_quota, memory_limit


@pytest.mark.parametrize(
    ("limit", "folder", "name", "unlimited", "limited", "expected"),
    [
        (cpu_quota, "job", "cpu.max", "max 100000", "250000 100000", 2.5),
        (memory_limit, "job", "memory.max", "max", "4096", 4096),
        (memory_limit, "memory/job", "memory.limit_in_bytes", "", "8192", 8192),
    ],
)
def test_the_tightest_enclosing_group_sets_the_limit(limit, folder, name, unlimited, limited, expected, tmp_path):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / "membership").write_text("0::/job/step\n")
    (tmp_path / folder / "step" / name).write_text(unlimited)
    assert limit(tmp_path, tmp_path / "membership") == math.inf
    (tmp_path / folder / name).write_text(limited + "\n")
    assert limit(tmp_path, tmp_path / "membership") == expected

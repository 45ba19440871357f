"""The parts of `nrgkit.triqs.Solver`. Only `containers` and `outputs` import TRIQS; the others work on arrays."""

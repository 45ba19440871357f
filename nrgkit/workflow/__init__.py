"""Run files, sweeps, and the cost of a run."""

"""Run files, result files and the formats of other programs."""

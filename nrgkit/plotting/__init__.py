"""Figures from the groups of a result file. Only this package imports matplotlib."""

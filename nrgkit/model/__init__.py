"""Operator algebra, models and the symmetries that they have."""

"""Bethe-Salpeter equations."""

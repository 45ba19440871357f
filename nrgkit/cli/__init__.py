"""The nrgkit command."""

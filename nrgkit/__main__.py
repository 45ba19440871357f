"""`python -m nrgkit` is the nrgkit command."""

from nrgkit.cli import main

main()

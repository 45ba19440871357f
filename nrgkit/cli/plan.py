"""What is known about a run before any work."""

from nrgkit.nrg.settings import Settings


def settings_text(settings: Settings) -> str:
    kept = f"{settings.keep} multiplets" if settings.keep else f"{settings.states} states"
    return f"NRG, {settings.accuracy}: Lambda = {settings.Lambda:g}, nz = {settings.nz}, {kept} kept"


def check_feasible(run, workers): ...


def print_plan(run, workers, console): ...

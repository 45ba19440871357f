"""The nrgkit command."""


def main() -> None:
    from nrgkit.cli.app import app

    app(prog_name="nrgkit")

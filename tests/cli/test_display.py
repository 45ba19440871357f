import io

from rich.console import Console

from nrgkit.cli import display


def test_a_log_gets_few_plain_lines_with_the_time_left(monkeypatch):
    now = 0
    monkeypatch.setattr(display.time, "monotonic", lambda: now)
    log = io.StringIO()
    with display.progress_for(Console(file=log, force_terminal=False)).stage("traces", 100) as advance:
        for now in range(1, 101):  # noqa: B007
            advance(1)
    lines = [line.split(" ", 1)[1] for line in log.getvalue().splitlines()]
    assert lines[-2:] == ["traces: 80%, about 20 s left", "traces: done in 1.7 min"]
    assert len(lines) == 6


def test_a_terminal_gets_a_bar_for_each_open_stage():
    screen = io.StringIO()
    progress = display.progress_for(Console(file=screen, force_terminal=True, _environ={"TERM": "xterm"}))
    with progress.stage("outer", 2) as advance:
        advance(1)
        with progress.stage("inner", 1):
            pass
    assert all(text in screen.getvalue() for text in ("outer", "inner", "50%", "left"))

import io
import logging
import sys
import time
from types import SimpleNamespace

import pytest

import nrgkit as nk
from nrgkit.parallel import progress


@pytest.fixture
def at_once(monkeypatch):
    for name in ("FIRST_BAR", "FIRST_LINE", "REFRESH"):
        monkeypatch.setattr(progress, name, 0.01)


def half_done(is_seen):
    """A stage that waits halfway until it has been shown."""
    with progress.shown("traces", 2) as stage:
        stage.advance(1)
        for _ in range(1000):
            if is_seen():
                break
            time.sleep(0.01)
        stage.advance(1)


def test_the_time_left_ignores_a_slow_start(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    stage, shown = progress.Stage("traces", 100), []
    for clock.now in range(50, 149):
        stage.advance(1)
        shown.append(stage.status)
    assert shown[0] == "1% after 50 s"
    assert [shown[i] for i in (19, 79)] == ["20%, about 80 s left", "80%, about 20 s left"]
    assert shown[97] == "98% after 2.5 min"  # so short a rest is all error


def test_a_log_gets_plain_lines(at_once, caplog):
    with caplog.at_level(logging.INFO, "nrgkit"):
        half_done(lambda: "traces: 50%" in caplog.text)
    assert "traces: 50%" in caplog.text and "traces: done in" in caplog.messages[-1]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_unless_the_log_is_turned_down(at_once, monkeypatch, caplog):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    half_done(lambda: "50%" in screen.getvalue())
    assert "traces" in (shown := screen.getvalue()) and "50%" in shown
    with caplog.at_level(logging.WARNING, "nrgkit"), progress.shown("traces", 1):
        time.sleep(0.1)
    assert screen.getvalue() == shown


def test_a_notebook_gets_one_output_that_is_replaced(at_once, monkeypatch):
    outputs = []

    def display(data, **_):
        outputs.append([data["text/plain"]])
        return SimpleNamespace(update=lambda data, **_: outputs[-1].append(data["text/plain"]))

    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    half_done(lambda: outputs and "50%" in outputs[0][-1])
    (texts,) = outputs
    assert any("50%" in text for text in texts) and texts[-1].startswith("traces: done in")


def test_loops_of_short_stages_show_their_own_progress(at_once, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    nk.solve_dmft(nk.anderson(2.0), 0.5, tolerance=1e-3, accuracy="draft", nz=1, callback=lambda _: time.sleep(0.05))
    nk.run({"model": {"kind": "anderson", "U": [1, 2, 3]}, "nrg": {"T": 0.1}})
    assert "DMFT iteration 1, change" in screen.getvalue() and "3 points" in screen.getvalue()

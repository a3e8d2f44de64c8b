import io
import threading
import time

import pytest
from support import ml

import bayesmsm as bm
from bayesmsm import _progress
from bayesmsm._progress import showing, step, tracked


class Screen(io.StringIO):
    """Standard error, which says when something has been written."""

    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def flush(self):
        self.written.set()


def test_the_estimate_is_the_pace_so_far(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    statuses = []
    with showing(True), step("slow"):
        for _ in tracked(range(5), 5):
            statuses.append(_progress._CURRENT.get().status())
            for _ in tracked(range(10), 10):  # an inner loop is part of the outer one
                clock[0] += 4
    assert statuses[:3] == [
        "Slow: 1 s so far",
        "Slow: 20% after 40 s, about 3 min left",
        "Slow: 40% after 80 s, about 2 min left",
    ]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_slow_step_speaks_even_if_it_counts_nothing_and_fails(is_terminal, monkeypatch):
    screen, threads = Screen(is_terminal), threading.active_count()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(_progress, "PATIENCE", 0.01)

    def fail_slowly():
        with showing(True), step("waiting"):
            assert screen.written.wait(60)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_slowly()
    assert "so far" in screen.getvalue()
    assert "Waiting: took" in screen.getvalue().splitlines()[-1]
    assert ("\r" in screen.getvalue(), threading.active_count()) == (is_terminal, threads)


@pytest.mark.usefixtures("_undrawn")
def test_a_report_names_its_slow_steps_unless_it_is_asked_not_to(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "PATIENCE", 0.002)
    fit = ml("cav_covariates")
    bm.survival(fit, range(50), population=fit.histories)
    bm.report(fit, tmp_path / "a.html", checks=False, predictions={}, progress=False)
    assert capsys.readouterr() == ("", "")
    bm.report(fit, tmp_path / "a.html", checks=False, predictions={})
    assert "Cumulative hazards: took" in capsys.readouterr().err

import io
import re
import sys
import threading

import pytest

from spinfilter.cli import app, heartbeat, show
from spinfilter.cli.terminal import progress_bar
from spinfilter.model.tally import Tally, tallied, watching


def test_a_silent_command_says_how_far_it_has_got(monkeypatch):
    heard = threading.Event()

    class Listener(io.StringIO):
        def flush(self):
            if "1 of 1,200 points done" in self.getvalue():
                heard.set()

    def command():
        for point in tallied("points", range(1200), 1200):
            for _ in tallied("inner steps", range(2), 2):
                assert point != 1 or heard.wait(60)

    monkeypatch.setattr(show, "command", command)
    monkeypatch.setattr(heartbeat, "_LEAST", 0.01)
    monkeypatch.setattr(app, "gc", type("Gc", (), {"set_threshold": id, "freeze": int}))
    monkeypatch.setattr(sys, "argv", ["spinfilter", "show"])
    monkeypatch.setattr(sys, "stderr", err := Listener())
    with pytest.raises(SystemExit, match="0"):
        app.main()
    assert re.search(r"^Still working after \d+ s: 1 of 1,200 points done\.$", err.getvalue(), re.M)
    assert "inner" not in err.getvalue() and watching.get() is None


def test_a_loop_that_is_left_early_is_no_longer_counted():
    token = watching.set(tally := Tally())
    assert any(tally.step == ("points", 2, 5) for _ in tallied("points", range(5), 5))
    watching.reset(token)
    assert tally.step is None


def test_progress_leaves_no_line_in_a_log_but_tells_the_heartbeat(capsys):
    token = watching.set(tally := Tally())
    with progress_bar("Fitting", "steps") as progress:
        progress(3, 7)
        assert tally.step == ("steps", 3, 7)
    watching.reset(token)
    assert tally.step is None and capsys.readouterr() == ("", "")

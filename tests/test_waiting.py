import inspect
import io
import pickle
import sys
import threading
import time
from types import SimpleNamespace

import pytest

import tivac_pm as tv
from tivac_pm.support import waiting
from tivac_pm.support.workers import Workers


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def lines(self):
        """What is left on the screen."""
        shown = []
        for line in self.getvalue().split("\n"):
            text = ""
            for part in line.split("\r"):
                text = part + text[len(part) :]
            shown.append(text.rstrip())
        return shown

    def until_the_bar(self):
        before, end = self.getvalue().count("Working"), time.monotonic() + 30
        while self.getvalue().count("Working") == before:
            assert time.monotonic() < end
            time.sleep(0.001)


@pytest.fixture
def connect(monkeypatch):
    """Called within a test, as pytest puts back its own streams after the fixtures."""
    monkeypatch.setattr(waiting, "PATIENCE", 0.0)
    monkeypatch.setattr(waiting, "_FRAME", 0.001)
    monkeypatch.setattr(waiting, "_PAUSE", 0.0)
    monkeypatch.setattr(waiting._Screen, "_latest", waiting._Screen._latest)

    def connected(kind=Terminal):
        terminal = kind()
        monkeypatch.setattr(sys, "stdout", terminal)
        monkeypatch.setattr(sys, "stderr", terminal)
        return terminal

    return connected


def test_a_silence_gets_a_bar_that_leaves_no_trace_even_after_an_error(connect):
    terminal = connect()

    @waiting.watched
    def work():
        terminal.until_the_bar()
        print("a finding")
        terminal.until_the_bar()
        print("a warning", file=sys.stderr)
        terminal.until_the_bar()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work()
    assert terminal.lines() == ["a finding", "a warning", ""]
    assert sys.stdout is sys.stderr is terminal


def test_the_bar_waits_for_a_silence(connect, monkeypatch):
    terminal = connect()
    monkeypatch.setattr(waiting, "PATIENCE", 3600.0)
    with waiting.waiting():
        time.sleep(0.03)
    assert not terminal.getvalue()


@pytest.mark.parametrize(("kind", "progress"), [(Terminal, False), (io.StringIO, True)])
def test_no_bar_goes_to_a_log_or_against_the_outermost_call(connect, kind, progress):
    terminal, inner = connect(kind), waiting.watched(lambda: time.sleep(0.03))
    waiting.watched(lambda **_: inner())(progress=progress)
    assert not terminal.getvalue()


def test_it_keeps_off_an_unfinished_line_and_other_bars_and_then_comes_back(connect, monkeypatch):
    terminal = connect()
    monkeypatch.setenv("TERM", "xterm")

    def stays_away():
        before = terminal.getvalue().count("Working")
        time.sleep(0.03)
        return terminal.getvalue().count("Working") == before

    with waiting.waiting():
        print("half", end="")
        assert stays_away()
        print()
        with waiting.own_bar():
            assert stays_away()
        terminal.until_the_bar()
        with Workers(progress=True).bar("Resampling", 3):
            assert stays_away()
        terminal.until_the_bar()
    assert not any("Working" in line for line in terminal.lines())


def test_short_calls_in_a_row_are_one_wait(connect, monkeypatch):
    terminal, clock = connect(), [time.monotonic() + 1e4]
    monkeypatch.setattr(waiting, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(waiting, "PATIENCE", 1.0)
    monkeypatch.setattr(waiting, "_PAUSE", 0.25)
    with waiting.waiting():
        clock[0] += 0.6
    assert not terminal.getvalue()
    with waiting.waiting():
        clock[0] += 0.6
        terminal.until_the_bar()


def test_another_thread_leaves_the_streams_alone(connect):
    terminal, seen = connect(), []
    thread = threading.Thread(target=waiting.watched(lambda: seen.append(sys.stderr)))
    thread.start()
    thread.join()
    assert seen == [terminal]


def test_every_public_call_is_watched_and_still_pickles():
    found = [getattr(tv, name) for name in tv.__all__]
    found += [each for name, each in vars(tv.Model).items() if name == "__init__" or name[0] != "_"]
    functions = list(filter(inspect.isfunction, found))
    assert {each.__code__.co_filename for each in functions} == {waiting.__file__}
    assert all(pickle.loads(pickle.dumps(each)) is each for each in functions)

"""Says on standard error that a run is going to be long, whether or not that is a terminal.

Whatever is about to start a solve calls ``announce``. That does nothing outside ``announcing``.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

LONG = 10.0
"""The seconds from which someone who sees nothing starts to wonder whether the run hangs."""
_GROWTH = 4
"""The factor by which a forecast must exceed the last one to be worth another line."""
_SLIGHT = 0.01
"""A step of this share of LONG is no news, even in a run that has been long."""


class _Notice:
    """What one run has said so far."""

    def __init__(self) -> None:
        self._started, self._said = time.monotonic(), 0.0

    def expect(self, work: str, seconds: float) -> None:
        elapsed = time.monotonic() - self._started
        late = elapsed > LONG and not self._said and seconds > _SLIGHT * LONG
        if late or seconds > max(LONG, _GROWTH * self._said):
            self._said = seconds
            since = f"after {_duration(elapsed)}, " * (elapsed > LONG)
            with suppress(OSError):  # a closed pipe must not end the run
                line = f"note: {since}{work} will take about {_duration(seconds)}"
                print(line, file=sys.stderr, flush=True)


_current = ContextVar[_Notice | None]("notice", default=None)


def _duration(seconds: float) -> str:
    unit, length = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{max(float(f'{seconds / length:.2g}'), 1):,.0f} {unit}"


@contextmanager
def _using(notice: _Notice | None) -> Iterator[None]:
    token = _current.set(notice)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def announcing(quiet: bool | None) -> Iterator[None]:
    """The context of one run. If ``quiet``, it leaves any notice to a context around it."""
    with _using(_current.get() if quiet else _Notice()):
        yield


def announce(states: float, seconds: float) -> None:
    """Reports a solve that is about to start, if its forecast or the run so far is long."""
    if notice := _current.get():
        notice.expect(f"a solve of about {float(f'{states:.2g}'):,.0f} states", seconds)


@contextmanager
def batch(count: int, noun: str) -> Iterator[Callable[[], None]]:
    """A context in which ``count`` solves stay silent. It gives a function to call after each.

    That forecasts the rest from the pace so far, once the batch has been long.
    """
    notice, started, done = _current.get(), time.monotonic(), 0

    def count_one() -> None:
        nonlocal done
        done += 1
        if notice and (elapsed := time.monotonic() - started) > LONG:
            left = count - done
            notice.expect(f"the last {left:,} of {count:,} {noun}", elapsed * left / done)

    with _using(None):
        yield count_one

"""A status line on the terminal, for runs that take longer than a second."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0


@contextmanager
def progress_line(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to report progress to. A thread shows the latest report."""
    latest = ["reading the spec"]

    def report(text: str) -> None:
        latest[0] = text

    if quiet or not sys.stderr.isatty():
        yield report
        return
    started, finished = time.monotonic(), threading.Event()

    def show() -> None:
        if finished.wait(_DELAY):
            return
        from rich.console import Console

        with Console(stderr=True).status(latest[0]) as status:
            while not finished.wait(0.1):
                status.update(f"{latest[0]} ({time.monotonic() - started:.0f} s)")

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        finished.set()
        thread.join()

"""Watches a sweep that runs in another process."""

import time


def finished(journal, count, process):
    """Waits until a sweep has that many points."""
    for _ in range(6000):
        if journal.exists() and journal.read_text().count("\n") >= count:
            return
        assert process.poll() is None
        time.sleep(0.01)
    raise TimeoutError

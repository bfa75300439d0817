"""Tunes Python's garbage collector for a process that keeps many small objects, and makes few cycles."""

import gc

NEW_OBJECTS = 20_000  # tuned on a backlog of 60,000 messages: Python's own 700 spends a tenth of the time collecting


def collect_rarely() -> None:
    """Exempt all that has been imported from collection, and look for cycles among new objects less often."""
    gc.freeze()
    gc.set_threshold(NEW_OBJECTS)

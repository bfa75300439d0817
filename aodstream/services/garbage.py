"""Tunes Python's garbage collector for a process that keeps many small objects, and makes few cycles."""

import gc

NEW_OBJECTS = 20_000  # assumed: the collector runs after so many new objects, in place of Python's 700


def collect_rarely() -> None:
    """Exempt all that has been imported so far from collection, and look for cycles among new objects less often.

    A call before the large imports makes those quicker, and one after them makes all later collections shorter.
    """
    gc.freeze()
    gc.set_threshold(NEW_OBJECTS)

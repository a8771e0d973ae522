"""Python's garbage collector, in a process that the toolkit has to itself."""

import gc

_NEW_OBJECTS = 200_000
"""Loading and compiling make many objects that last, which Python would search for garbage every 700."""


def collect_rarely() -> None:
    """Search for garbage less often. A user's own Python process must be left as it is."""
    gc.set_threshold(_NEW_OBJECTS)

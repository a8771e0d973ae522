"""Progress on standard error. All bars share one display, which appears only once work has taken a while."""

import contextlib
import contextvars
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE = 1.0
"""How many seconds work may take before a bar appears."""
_COMPILING = "compiling, which is needed only once"
_wanted: contextvars.ContextVar[bool | None] = contextvars.ContextVar("wanted", default=None)
_displays: "list[Progress]" = []
"""The display that is open, if any. Worker threads see it too."""


def _has_viewer() -> bool:
    terminal = bool(sys.stderr and sys.stderr.isatty())
    return (
        terminal or "ipywidgets" in sys.modules
    ) and multiprocessing.current_process().name == "MainProcess"


@contextlib.contextmanager
def _display(at_once: bool) -> Iterator["Progress"]:
    if _displays:
        yield _displays[0]
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TaskProgressColumn()
    display = progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    opening = threading.Timer(0 if at_once else _PATIENCE, display.start)
    _displays.append(display)
    opening.start()
    try:
        yield display
    finally:
        _displays.remove(display)
        opening.cancel()
        opening.join()
        if display.live.is_started:
            display.stop()


@contextlib.contextmanager
def progress_bar(label: str, total: float | None, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar, which without a `total` only shows that work goes on.

    With `show` None, it follows the bar around it, or else shows on a terminal.
    """
    show = _wanted.get() if show is None else show
    before = _wanted.set(show)
    try:
        if not (_has_viewer() if show is None else show):
            yield lambda done: None
            return
        with _display(bool(show)) as display:
            task = display.add_task(label, total=total)
            try:
                yield lambda done: display.advance(task, done) if task in display.task_ids else None
            finally:
                display.remove_task(task)
    finally:
        _wanted.reset(before)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Say so in the open display, from any thread."""
    tasks = [(display, display.add_task(_COMPILING, total=None)) for display in _displays]
    try:
        yield
    finally:
        for display, task in tasks:
            display.remove_task(task)

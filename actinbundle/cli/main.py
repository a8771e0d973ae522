"""The entry point: it turns every expected failure into one message and an exit status."""

import contextlib
import gc
import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from actinbundle.cli import fit, solvers, sweep, tools
from actinbundle.cli.report import printable
from theory import VERSION
from theory.core.collector import collect_rarely
from theory.core.console import spell_out
from theory.core.errors import ConvergenceError, InputError, InputWarning

app = App(
    name="actinbundle",
    help="Bundles of growing filaments pushing on a load.",
    version=VERSION,
    help_format="plaintext",
    default_parameter=Parameter(negative=(), json_list=False, json_dict=False),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
_COMMANDS: list[Callable[..., int | None]] = [
    *(solvers.theory, solvers.equilibrium, solvers.spectrum, solvers.simulate, solvers.compare),
    *(solvers.transient, solvers.velocity, solvers.friction, solvers.escape, solvers.barrier),
    *(solvers.lengths, solvers.dynamics),
    *(fit.inspect, fit.fit, fit.fit_velocity, fit.fit_dynamics),
    *(sweep.sweep, tools.merge, tools.plot, tools.derive),
]
for _rank, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_rank)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning about the input once, as a line of text. Any other is shown as Python shows it."""
    said: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in said:
            said.add(str(message))
            print(f"Warning: {printable(str(message))}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _without_absent_limits(message: str, arguments: list[str]) -> str:
    """A refusal without its advice to raise a limit, if the command has no flag for that."""
    command = app.parse_commands(arguments)[1][-1]
    flags = {name for argument in command.assemble_argument_collection() for name in argument.names}
    for flag in {"--memory-limit", "--time-limit"} - flags:
        message = message.replace(f", or raise the limit ({flag})", "")
    return message


def run(arguments: list[str]) -> int:
    """Run one command and return its exit status: 0 done, 1 a check failed, 2 bad input."""
    try:
        with _plain_warnings():
            return app(arguments, exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        status, message = 2, " ".join(str(error).split()) + " See --help."
    except InputError as error:
        status, message = 2, _without_absent_limits(str(error), arguments)
    except ConvergenceError as error:
        status, message = 1, str(error)
    except MemoryError:
        status, message = (
            2,
            "The machine ran out of memory. Lower --memory-limit to what it has, or ask for less.",
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        status, message = (
            2,
            f"{error.filename or 'Output'}: {error.strerror or error}. Check the path, its permissions and "
            "the free space.",
        )
    except SystemError as error:
        # numba wraps a Ctrl-C that arrives while compiled code is returning.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        raise KeyboardInterrupt from None
    except ImportError as error:
        if error.name not in ("mastereq", "stochastic"):
            raise
        status, message = 2, str(error)
    print(f"Error: {printable(message)}", file=sys.stderr)
    return status


def main() -> None:
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spell_out(stream)  # for the help pages, which cyclopts prints
    try:
        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):
            print("Interrupted. If the command had --out, repeat it to resume.", file=sys.stderr, flush=True)
        # A normal exit cleans up, but would wait for a compiler that is running in another thread.
        deadline = threading.Timer(1.0, os._exit, [130])
        deadline.daemon = True
        deadline.start()
        status = 130
    gc.freeze()  # spares the exit a slow collection of the compilers' objects
    sys.exit(status)

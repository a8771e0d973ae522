"""The connection to a dask.distributed cluster."""

import contextlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from theory.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECTING_SECONDS = 10


@contextlib.contextmanager
def connect(client: "Client | str | None") -> Iterator["Client | None"]:
    """Yield the client or None as given; for a scheduler's address, a client that is closed afterwards."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "submit"):
            raise InputError(
                f"client must be a dask.distributed Client or a scheduler's address, not {client!r}."
            )
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs dask.distributed. Install the extra: pip install ".[cluster]".'
        ) from None
    try:
        connected = Client(client, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {client}. Check the address, or leave it out to run here."
        ) from None
    with contextlib.closing(connected):
        yield connected


def cluster_threads(client: "Client") -> float:
    """The threads that a cluster has or has asked for. With none yet, its size is unknown: infinite."""
    present = sum(client.nthreads().values())
    cluster = getattr(client, "cluster", None)
    each = [spec.get("options", {}) for spec in getattr(cluster, "worker_spec", {}).values()]
    asked = sum(options.get("cores") or options.get("nthreads") or 1 for options in each)
    return max(present, asked) or math.inf

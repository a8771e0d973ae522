"""The commands that answer one model."""

import actinbundle as ab
from actinbundle.cli.options import (
    MaybeWhole,
    MemoryLimit,
    ModelFile,
    ModelFlags,
    Output,
    Scheduler,
    Seed,
    TimeLimit,
    Whole,
    force_grid,
    time_grid,
)
from actinbundle.cli.report import prepare, report
from actinbundle.cli.summaries import summarise_run
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT
from theory.model.keys import model_from_dict
from theory.model.parameters import Model

NO_FLAGS, TABLE = ModelFlags(), Output()


def _begin(file: ModelFile, flags: ModelFlags, output: Output) -> Model:
    model = flags.build(file)
    prepare(output)
    return model


def theory(file: ModelFile = None, /, *, flags: ModelFlags = NO_FLAGS, output: Output = TABLE) -> None:
    """Closed forms, the regime the bundle ends in, and which traps keep it flexible."""
    report(ab.closed_forms(_begin(file, flags, output)), output)


def equilibrium(file: ModelFile = None, /, *, flags: ModelFlags = NO_FLAGS, output: Output = TABLE) -> None:
    """Exact equilibrium for any number of filaments."""
    report(ab.equilibrium(_begin(file, flags, output)), output)


def barrier(file: ModelFile = None, /, *, flags: ModelFlags = NO_FLAGS, output: Output = TABLE) -> None:
    """The free-energy barrier to escape against length, and a quick estimate of the lifetime."""
    report(ab.barrier(_begin(file, flags, output)), output)


def spectrum(
    file: ModelFile = None,
    /,
    *,
    modes: Whole = 3,
    tolerance: float = 1e-3,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """The slowest relaxation rates and τ^OT, solved exactly (up to 6 filaments; 4 with an explicit wall).

    Parameters
    ----------
    modes
        Number of rates.
    tolerance
        Relative error to reach in τ^OT.
    """
    model = _begin(file, flags, output)
    report(ab.spectrum(model, modes=modes, tolerance=tolerance, memory_limit=memory_limit), output)


def simulate(
    file: ModelFile = None,
    /,
    *,
    replicas: Whole = 100,
    time: str = "300",
    interval: str = "1",
    start: str = "5",
    seed: Seed = None,
    sizes: bool = False,
    statistics_only: bool = False,
    threads: MaybeWhole = None,
    scheduler: Scheduler = None,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Sample trajectories. With --out the run checkpoints, and the same command resumes it.

    Parameters
    ----------
    replicas
        Number of independent trajectories.
    time
        Duration, such as 700 or "5 min".
    interval
        Time between outputs.
    start
        Initial wall position, or the word equilibrium.
    sizes
        Save the size of every filament too.
    statistics_only
        Save only the means and the escape times.
    threads
        Default: one a core.
    """
    model = _begin(file, flags, output)
    run = ab.simulate(
        model,
        time_grid(model, time, interval),
        replicas=replicas,
        seed=seed,
        start=start,
        sizes=sizes,
        statistics_only=statistics_only,
        out=output.out,
        overwrite=output.overwrite,
        threads=threads,
        client=scheduler,
        memory_limit=memory_limit,
        time_limit=time_limit,
    )
    report(summarise_run(run), output, run)


def compare(
    file: ModelFile = None,
    /,
    *,
    seed: Seed = None,
    precision: float | None = None,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> int:
    """Theory, master equation and sampling side by side. The exit status is 1 if they disagree.

    Parameters
    ----------
    precision
        Relative error to aim for in the sampled τ^OT. Default: 1% to 5%, by cost.
    """
    model = _begin(file, flags, output)
    result = ab.compare(
        model, seed=seed, precision=precision, memory_limit=memory_limit, time_limit=time_limit
    )
    report(result, output)
    return 0 if result.agree else 1


def transient(
    file: ModelFile = None,
    /,
    *,
    time: str = "200",
    interval: str = "1",
    start: str = "5",
    tolerance: float = 1e-4,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """The master equation solved in time (up to 4 filaments; 2 with an explicit wall).

    Parameters
    ----------
    time
        Duration.
    interval
        Time between outputs.
    start
        Initial wall position.
    tolerance
        Probability that may be lost to truncation.
    """
    model = _begin(file, flags, output)
    times = time_grid(model, time, interval)
    report(
        ab.transient(
            model, times, start=start, tolerance=tolerance, memory_limit=memory_limit, time_limit=time_limit
        ),
        output,
    )


def velocity(
    file: ModelFile = None,
    /,
    *,
    length: str | None = None,
    points: MaybeWhole = None,
    skip_stall: bool = False,
    method: str = "auto",
    precision: float = 4e-4,
    seed: Seed = None,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Steady velocity and power under a constant load, with the stalling force and the friction.

    Parameters
    ----------
    length
        The length at which a flexible bundle's force law is frozen.
    points
        Give a curve of this many loads, from 0 to beyond stall.
    skip_stall
        Leave out the stalling force and the friction, which cost five more loads.
    method
        auto, exact or sampled.
    precision
        Standard error to aim for in a sampled velocity.
    """
    keys = flags.keys(file)
    model = model_from_dict(
        keys | ({"force": 0} if points and "trap" not in keys and "force" not in keys else {})
    )
    prepare(output)
    result = ab.velocity(
        model,
        length=length,
        forces=None if points is None else force_grid(model, points),
        stall=not skip_stall,
        method=method,
        precision=precision,
        seed=seed,
        memory_limit=memory_limit,
        time_limit=time_limit,
    )
    report(result, output)


def friction(
    file: ModelFile = None,
    /,
    *,
    method: str = "auto",
    precision: float | None = None,
    seed: Seed = None,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """τ^OT and the chemical friction for any bundle, without a fit window.

    Parameters
    ----------
    method
        auto, exact, variational or sampled.
    precision
        Relative error to aim for.
    """
    model = _begin(file, flags, output)
    report(
        ab.friction(
            model,
            method=method,
            precision=precision,
            seed=seed,
            memory_limit=memory_limit,
            time_limit=time_limit,
        ),
        output,
    )


def escape(
    file: ModelFile = None,
    /,
    *,
    start: str = "5",
    method: str = "auto",
    replicas: Whole = 256,
    time: str | None = None,
    seed: Seed = None,
    memory_limit: MemoryLimit = MEMORY_LIMIT,
    time_limit: TimeLimit = TIME_LIMIT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """How long the bundle lasts before a filament escapes.

    Parameters
    ----------
    start
        Initial wall position.
    method
        auto, exact, sampled (wait for escapes) or rare (shoot from the barrier, for long lifetimes).
    replicas
        Trajectories to sample.
    time
        Time after which a sampled trajectory is censored. Default: by cost.
    """
    result = ab.escape(
        _begin(file, flags, output),
        start=start,
        method=method,
        replicas=replicas,
        duration=time,
        seed=seed,
        memory_limit=memory_limit,
        time_limit=time_limit,
    )
    report(result, output)

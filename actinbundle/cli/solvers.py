"""The commands that answer one model."""

import actinbundle as ab
from actinbundle.cli.call import SAMPLING, Call, model_command
from actinbundle.cli.options import (
    MaybeWhole,
    Scheduler,
    Whole,
    force_grid,
)
from actinbundle.cli.report import prepare, report
from actinbundle.cli.summaries import summarise, summarise_run
from actinbundle.installation import require_own
from theory.core.units import TimeGrid


@model_command()
def theory(call: Call) -> None:
    """Closed forms, the regime the bundle ends in, and which traps keep it flexible."""
    call.answer(ab.closed_forms)


@model_command()
def equilibrium(call: Call) -> None:
    """Exact equilibrium for any number of filaments."""
    call.answer(ab.equilibrium)


@model_command()
def barrier(call: Call) -> None:
    """The free-energy barrier to escape against length, and a quick estimate of the lifetime."""
    call.answer(ab.barrier)


@model_command("memory_limit")
def spectrum(call: Call, *, modes: Whole = 3, tolerance: float = 1e-3) -> None:
    """The slowest relaxation rates and τ^OT, solved exactly for a small bundle.

    Parameters
    ----------
    modes
        Number of rates.
    tolerance
        Relative error to reach in τ^OT.
    """
    call.answer(ab.spectrum, modes=modes, tolerance=tolerance)


@model_command(*SAMPLING)
def simulate(
    call: Call,
    *,
    replicas: Whole = 100,
    time: str = "300",
    interval: str = "1",
    start: str = "5",
    sizes: bool = False,
    statistics_only: bool = False,
    threads: MaybeWhole = None,
    scheduler: Scheduler = None,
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
        Save the size of every filament too, so that the bundle can be drawn.
    statistics_only
        Save only the means and the escape times.
    threads
        Default: one a core.
    """
    model, output = call.model, call.output
    prepare(output, animated=sizes)
    times = TimeGrid(time, interval).times(model.units)
    if not (output.out or output.plot or scheduler or sizes):
        require_own("stochastic")
        from actinbundle.solvers.simulate import means_only

        means = means_only(model, times, replicas=replicas, start=start, threads=threads, **call.shared)
        report(summarise(means.arrays, means.attrs), output)
        return
    run = ab.simulate(
        model,
        times,
        replicas=replicas,
        start=start,
        sizes=sizes,
        statistics_only=statistics_only,
        out=output.out,
        overwrite=output.overwrite,
        lab=output.lab,
        threads=threads,
        client=scheduler,
        **call.shared,
    )
    report(summarise_run(run), output, run)


@model_command(*SAMPLING)
def compare(call: Call, *, precision: float | None = None) -> int:
    """Theory, master equation and sampling side by side. The exit status is 1 if they disagree.

    Parameters
    ----------
    precision
        Relative error to aim for in the sampled τ^OT. Default: what takes a minute at most.
    """
    return 0 if call.answer(ab.compare, precision=precision).agree else 1


@model_command("memory_limit", "time_limit")
def transient(
    call: Call, *, time: str = "200", interval: str = "1", start: str = "5", tolerance: float = 1e-4
) -> None:
    """The master equation solved in time, for a small bundle.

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
    times = TimeGrid(time, interval).times(call.model.units)
    call.answer(ab.transient, times=times, start=start, tolerance=tolerance)


@model_command(*SAMPLING)
def velocity(
    call: Call,
    *,
    length: str | None = None,
    points: MaybeWhole = None,
    skip_stall: bool = False,
    method: str = "auto",
    precision: float = 4e-4,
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
    if points and "trap" not in call.keys:
        call.keys.setdefault("force", 0)
    forces = None if points is None else force_grid(call.model, points)
    call.answer(
        ab.velocity, length=length, forces=forces, stall=not skip_stall, method=method, precision=precision
    )


@model_command(*SAMPLING)
def friction(call: Call, *, method: str = "auto", precision: float | None = None) -> None:
    """τ^OT and the chemical friction for any bundle, without a fit window.

    Parameters
    ----------
    method
        auto, exact, variational or sampled.
    precision
        Relative error to aim for.
    """
    call.answer(ab.friction, method=method, precision=precision)


@model_command(*SAMPLING)
def lengths(
    call: Call, *, load_share: float = 0.4, gain: float = 0.1, lifetime: str = "1e6", precision: float = 0.005
) -> None:
    """The paper's three lengths Λ, L_l and L_esc, each measured beside its formula.

    Parameters
    ----------
    load_share
        The load at which Λ is measured, over the stalling force.
    gain
        At Λ the bundle is faster than a rigid one by this share.
    lifetime
        A bundle that stalls at L_l lasts this long before its first escape.
    precision
        Relative error to aim for.
    """
    call.answer(ab.lengths, load_share=load_share, gain=gain, lifetime=lifetime, precision=precision)


@model_command(*SAMPLING)
def dynamics(call: Call, *, method: str = "auto", precision: float | None = None) -> None:
    """The steady state of filaments with catastrophes, such as microtubules.

    Parameters
    ----------
    method
        auto, theory, exact or sampled.
    precision
        Relative error to aim for. Default for sampling: what takes about ten seconds.
    """
    call.answer(ab.dynamics, method=method, precision=precision)


@model_command(*SAMPLING)
def escape(
    call: Call, *, start: str = "5", method: str = "auto", replicas: Whole = 256, time: str | None = None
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
    call.answer(ab.escape, start=start, method=method, replicas=replicas, duration=time)

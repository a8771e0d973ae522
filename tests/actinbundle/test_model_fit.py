"""The fit of the sampled model. All traces here are synthetic; `make calibrate` measures the coverage."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import actinbundle as ab
from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.fitting.findings.summary import peaks_of
from actinbundle.fitting.modelfit import solved
from actinbundle.fitting.records.library import Camera, Library
from actinbundle.fitting.records.noise import spikes
from actinbundle.fitting.records.record import make_record
from actinbundle.fitting.records.recordings import Imperfections
from theory.model.keys import model_to_dict
from validation.calibration.fits.families import Experiment
from validation.calibration.fits.instrument import trace_of
from validation.calibration.fits.outcomes import run_experiment
from validation.calibration.fits.table import row

MODEL = ab.Model(4, 2.5, ab.Trap(0.09), persistence_length=math.inf)
KNOWN = {"trap": 0.09, "persistence": math.inf, "seed": 1}
TIME = np.arange(0, 400, 0.5)


def readings(model=MODEL, count=1, time=TIME):
    lengths = ab.simulate(model, time, replicas=count, seed=3).length.values
    return lengths + 2 * np.random.default_rng(3).standard_normal(lengths.shape)


def count(lengths, **options):
    return ab.fit([ab.Trace(TIME[: len(own)], own) for own in lengths], **{"density": 2.5} | KNOWN | options)


def width(found):
    return np.ptp(found.filaments_interval)


def test_several_traces_share_one_count_or_one_density():
    lengths = readings(count=6)
    one, all_six = count(lengths[:1]), count(lengths)
    assert (all_six.method, all_six.model.filaments, all_six.consistent) == ("model", 4, True)
    assert all_six.count_probability[all_six.count == 4] > 0.99
    assert all_six.count_probability.sum() == pytest.approx(1)
    assert width(all_six) < 0.6 * width(one)
    for name, truth in (("plateau", 40.724), ("stall_force", 3.665), ("tau", 68.752)):
        assert (
            abs(getattr(all_six, name) - truth) < np.ptp(getattr(all_six, f"{name}_interval")) < 0.3 * truth
        )
    assert all_six.fitted_interval[-1, 0] < 40.724 < all_six.fitted_interval[-1, 1]
    other = ab.fit([ab.Trace(TIME, own) for own in lengths], filaments=4, **KNOWN)
    assert other.count is None
    assert abs(other.density - 2.5) < np.ptp(other.density_interval) < 0.25


@pytest.mark.long
@pytest.mark.parametrize("head_start", [-120, 60, 500])
def test_a_wait_or_a_late_start_changes_nothing(head_start):
    grown = readings(time=np.arange(0, 700, 0.5))[0]
    waiting = 3 + 2 * np.random.default_rng(1).standard_normal(max(-head_start, 0))
    found = count([np.append(waiting, grown[max(head_start, 0) :])[: len(TIME)]])
    assert (found.model.filaments, found.consistent) == (4, True)
    assert ("began before the record" in found.notes[0]) == (head_start > 0)


@pytest.mark.long
def test_stated_errors_widen_the_interval_and_the_rest_is_listed():
    lengths = readings()
    exact = count(lengths)
    assert all(
        name in exact.notes[-1] for name in ("stiffness (10%", "density (10%", "zero (20 nm", "2 nm/min")
    )
    stated = {"trap_error": "15%", "density_error": 0.4, "zero_error": "30 nm", "drift": "10 nm/min"}
    for name, value in stated.items():
        assert width(found := count(lengths, **{name: value})) > 1.15 * width(exact), name
        assert found.notes[-1].count("moves it") == exact.notes[-1].count("moves it") - 1
    assert count(lengths, **stated).notes[-1].count("moves it") == exact.notes[-1].count("moves it") - 4
    said = float(exact.notes[-1].partition("2 nm/min moves it by ")[2].partition(")")[0])
    drifted = count(lengths + 2 / 2.7 / 84 * TIME)
    assert drifted.filaments - exact.filaments == pytest.approx(said, rel=0.3)


def test_a_filter_is_allowed_for_when_it_is_stated():
    drawn = Experiment(MODEL, ["filaments"], 400, imperfections=Imperfections(response=30.0))
    traces = [trace_of(drawn, MODEL, 800, "white", np.random.default_rng(seed)) for seed in range(2)]
    assert ab.fit(traces, density=2.5, filter=30, **KNOWN).consistent
    noise = lfilter([1 / 60], [1, -59 / 60], np.random.default_rng(0).standard_normal((40, 2 * len(TIME))))[
        :, len(TIME) :
    ]

    def chi_squared(response):
        """For each bin of a record that holds only filtered noise, on a ramp that fixes its bins."""
        records = [make_record(TIME, TIME + own, response) for own in noise]
        left = [record.length - record.onset - record.middle for record in records]
        return np.mean(
            [
                own @ np.linalg.solve(record.noise, own) / len(own)
                for own, record in zip(left, records, strict=True)
            ]
        )

    assert 0.7 < chi_squared(30) < 1.4 and chi_squared(0) > 10


def changing_count():
    first = ab.simulate(MODEL, TIME[:400], replicas=1, seed=1, sizes=True)
    sizes = np.tile(first["sizes"].values[0, -1], 3)
    more = ab.simulate(MODEL.replace(filaments=12), TIME[:400], replicas=1, seed=1, initial_sizes=sizes)
    return np.append(first.length[0], more.length[0])


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (changing_count, "does not describe"),
        (lambda: 0.08 * TIME + np.random.default_rng(1).normal(0, 2, len(TIME)), "Plain drift"),
        (lambda: readings()[0] + 12, "further from the seeds"),
        (lambda: readings()[0] - 14, "behind the seeds"),
        (
            lambda: np.append(np.random.default_rng(1).normal(3, 2, 150), readings()[0])[:800] + 15,
            "So the zero is wrong",
        ),
    ],
    ids=["count", "drift", "zero high", "zero low", "zero after a wait"],
)
def test_what_the_model_does_not_describe_is_flagged_above_the_count(make, words):
    text = repr(count([make()]))
    assert 0 < text.find(words) < text.find("probability")


def test_filaments_that_escape_are_counted():
    model = ab.Model(3, 2.5, ab.Trap(0.08), persistence_length=300)
    found = count(readings(model, time=TIME[:200]), trap=0.08, persistence=300)
    assert (found.model.filaments, found.consistent, found.past_escape_onset) == (3, True, True)
    assert found.to_dict()["tau"] is None


@pytest.mark.long
def test_the_command_puts_warnings_first_and_its_notes_in_laboratory_units(cli, tmp_path):
    frame = pd.DataFrame({"frame": np.arange(len(TIME)), "x": (readings()[0] + 12) * 2.7 / 65})
    frame.to_csv(tmp_path / "trace.csv", index=False)
    line = "fit trace.csv --time-unit '357.143 ms' --position-unit '65 nm'"
    line += " --density 2.5 --trap 0.09 --persistence inf --seed 1"
    status, text, _ = cli(f"{line} --lab --out fit.nc --plot fit.png")
    assert status == 0
    assert 0 < text.find("nm further from the seeds") < text.find("probability")
    assert " d further from the seeds" in cli(line)[1]
    assert len(ab.plot(tmp_path / "fit.nc").axes) == 3
    answer, scales = cli(f"{line} --json")[1], {"time_unit": "357.143 ms", "position_unit": "65 nm"}
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        found = ab.fit(source, density=2.5, **scales, **KNOWN)
        assert found.count_probability == pytest.approx(answer["count_probability"])


def test_auto_says_when_it_fits_the_curve_instead():
    found = count(readings(), epsilon=2)
    assert found.method == "curve" and "generic curve" in found.notes[-1]
    assert count(readings(), epsilon=5e-5).method == "model"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trap_error": 10}, "'10%'"),
        ({"trap_error": "-5%"}, "trap_error"),
        ({"trap_error": "many%"}, "trap_error"),
        ({"zero_error": "10%"}, "as a quantity"),
        ({"drift": "2 nm"}, "wrong dimension"),
        ({"filter": 1, "method": "curve"}, "as exact"),
        ({"filter": "1 day"}, "times the whole trace"),
        ({"epsilon": 2, "method": "model"}, "fast wall"),
        ({"flip": True}, "--flip"),
        ({"method": "modle"}, "Did you mean 'model'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ab.InputError, match=message):
        count(readings(), **options)


@pytest.mark.long
def test_a_slice_of_the_calibration():
    fits = [fit for index in range(2) for fit in run_experiment(7, "a trap, to the plateau", index, 24).fits]
    assert row("both unknowns", fits)[0]
    overconfident = [fit._replace(intervals_held=[number % 3 > 0]) for number, fit in enumerate(fits)]
    assert not row("a third missed", overconfident)[0]


@pytest.mark.parametrize("samples", [20, 24, 60, 1200])
def test_just_the_spike_is_found_in_a_record_of_any_length(samples):
    for noise in np.random.default_rng(1).uniform(-5, 5, (50, samples)):
        noise[10] += 300
        assert np.flatnonzero(spikes(noise)).tolist() == [10]


def test_spikes_are_left_out_and_counted():
    clean = readings()
    spiked = clean.copy()
    spiked[0, 50::100] += 300
    found = count(spiked)
    assert found.filaments_interval == pytest.approx(count(clean).filaments_interval, rel=0.01)
    assert "Spikes left out of the trace: 8." in found.notes
    assert not any("Spikes" in note or "1/f" in note for note in count(clean).notes)


@pytest.mark.long
def test_slow_noise_is_measured_and_not_taken_for_a_misfit():
    random = np.random.default_rng(4)
    fits = [count([own + 4 * flicker(random)]) for own in readings(count=8)]
    assert sum(any("1/f" in note for note in found.notes) for found in fits) >= 7
    assert sum(found.consistent for found in fits) >= 7


def flicker(random):
    """1/f noise with a standard deviation of 1."""
    spectrum = np.fft.rfft(random.standard_normal(len(TIME)))
    slow = np.fft.irfft(np.append(0, spectrum[1:] / np.sqrt(np.arange(1, len(spectrum)))))
    return slow / slow.std()


def test_two_likely_peaks_are_both_reported_and_a_ripple_is_not():
    counts = np.arange(1, 9)
    assert peaks_of(counts, np.array([1, 29, 0, 0, 0, 10, 50, 10])) == [(2, 0.3), (7, pytest.approx(0.7))]
    assert len(peaks_of(counts, np.array([1, 20, 15, 22, 9, 0, 0, 1]))) == 1


@pytest.mark.long
def test_an_escaping_bundle_in_a_soft_trap_is_not_taken_for_two_filaments():
    model, time = ab.Model(12, 1.69, ab.Trap(0.01076)), 1.4 * np.arange(600)
    found = ab.fit(ab.Trace(time, readings(model, time=time)[0]), density=1.69, trap=0.01076, seed=1)
    assert found.consistent and found.count_probability[found.count == 12] > 0.05


def test_a_scan_of_rigid_bundles_ends_where_their_likelihood_does():
    """Unstaggered ones are so slow that even hundreds of filaments would not be too strong for the record."""
    slow = ab.Model(7, 6, ab.Trap(0.38), persistence_length=math.inf, arrangement="unstaggered")
    free = FreeParameters(model_to_dict(slow), ["filaments"])
    sampled = []
    trace = (TIME[:200], readings(slow, time=TIME[:200])[0])
    _, found, _ = solved(free, [trace], 0.0, Imperfections(), 1, sampled.append)
    assert found.surrogate.strongest is None
    assert len(sampled) < 20


def test_the_widening_of_a_small_sample_leaves_the_instruments_noise_as_it_is():
    """The wall's own jitter is most of the noise here. Widened, it would take out more than there is."""
    jittery = ab.Model(1, 1.5, ab.ConstantForce(0.3), persistence_length=math.inf)
    length = ab.simulate(jittery, TIME, replicas=1, seed=1).length.values[0]
    record = make_record(TIME, length, 0.0, may_wait=False)
    library = Library(jittery, Camera(0.0, TIME[-1], True, 0.0), seed=1, replicas=50)
    moments = library.moments(record, np.zeros(1), record.noise)
    assert np.trace(moments.noise[0]) < 0.9 * np.trace(record.noise)
    assert min(np.linalg.eigvalsh(part[0]).min() for part in (moments.covariance, moments.noise)) > 0

"""A unit or a mask is honoured or refused, never dropped."""

import datetime
import math

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from actinbundle.traces.trace import in_units

Q = pint.UnitRegistry().Quantity
MODEL = ab.Model(1, 2.5, ab.Trap(0.2), persistence_length=math.inf)
STEPS = np.arange(40)
MINUTES = {
    "pint": Q(STEPS, "min"),
    "list of pint": list(Q(STEPS, "min")),
    "text": [f"{step} min" for step in STEPS],
    "numpy": STEPS.astype("m8[m]"),
    "list of numpy": list(STEPS.astype("m8[m]")),
    "pandas": pd.to_timedelta(STEPS, "min"),
    "series": pd.Series(pd.to_timedelta(STEPS, "min")),
    "datetime": [datetime.timedelta(minutes=int(step)) for step in STEPS],
    "xarray": xr.DataArray(STEPS, attrs={"units": "min"}),
    "pint in xarray": xr.DataArray(Q(STEPS, "min")),
    "our own": xr.DataArray(84 * STEPS, attrs={"units": "1/W₀", "quantity": "time"}),
}
DATES = {
    "dates": np.datetime64("2026-01-01") + STEPS.astype("m8[m]"),
    "zoned": pd.date_range("2026-01-01", periods=40, freq="min", tz="UTC"),
    "list of dates": list(pd.date_range("2026-01-01", periods=40, freq="min").to_pydatetime()),
}


@pytest.mark.parametrize("form", MINUTES)
def test_output_times_keep_their_unit(form):
    times = MINUTES[form][:3]
    assert ab.simulate(MODEL, times, replicas=1, seed=1).time.values == pytest.approx([0, 84, 168])
    assert ab.transient(MODEL, times, amplitude=False).time == pytest.approx([0, 84, 168])


@pytest.mark.parametrize("form", MINUTES | DATES)
def test_traces_keep_their_units(form):
    trace = ab.Trace((MINUTES | DATES)[form], Q(STEPS * 0.0027, "um"))
    assert (trace.time, trace.value) == (pytest.approx(84 * STEPS), pytest.approx(STEPS))


def test_a_trace_with_units_follows_the_scales_of_the_fit():
    other = ab.Units(monomer_size=0.6, off_rate=2)
    time, value = in_units(ab.Trace(Q(STEPS, "s"), STEPS), other)
    assert (time, value) == (pytest.approx(2 * STEPS), pytest.approx(STEPS))
    assert in_units(ab.Trace(STEPS, Q(STEPS, "nm")), other)[1] == pytest.approx(STEPS / 0.6)


@pytest.mark.parametrize("wrap", [lambda values: values, lambda values: Q(2.7 * values, "nm")])
def test_masked_samples_are_left_out_and_counted(wrap):
    trace = ab.Trace(STEPS, wrap(np.ma.masked_greater(STEPS, 36)))
    assert trace.value == pytest.approx(STEPS[:37])
    assert "3 samples with a mask" in trace.notes[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda: ab.simulate(MODEL, np.ma.masked_equal([0, 1, 2], 1)),
        lambda: ab.simulate(MODEL, Q([0, 1], "nm")),
        lambda: ab.simulate(MODEL, [1], initial_sizes=Q([9], "nm")),
        lambda: ab.simulate(MODEL, [1], initial_sizes=np.ma.masked_equal([9], 9)),
        lambda: ab.simulate(MODEL, [1], replicas=np.timedelta64(3, "s")),
        lambda: ab.velocity(MODEL, forces=np.ma.masked_equal([0.1, 0.2], 0.2)),
        lambda: ab.sweep(MODEL, "theory", {"density": np.ma.masked_equal([2, 3], 3)}),
        lambda: ab.Trace(STEPS, Q(STEPS, "pN")),
        lambda: MODEL.replace(density=np.ma.masked),
        lambda: MODEL.replace(density=True),
    ],
)
def test_what_cannot_be_honoured_is_refused(call):
    with pytest.raises(ab.InputError):
        call()


def test_a_sweep_keeps_units():
    over = {"temperature": Q([20.0, 30.0], "degC"), "trap": Q([0.1], "pN/nm")}
    swept = ab.sweep(MODEL, "transient", over, times=Q([0, 1], "min"), amplitude=False, workers=1)
    assert swept.failure.values.ravel().tolist() == ["", ""]
    assert swept.time.values == pytest.approx([0, 84])
    assert swept.temperature.values.tolist() == ["20.0 °C", "30.0 °C"]


def test_an_array_without_dimensions_is_a_number():
    run = ab.simulate(MODEL, range(3), replicas=2, seed=7)
    model = MODEL.replace(filaments=np.array(1), density=xr.DataArray(2.5))
    again = ab.simulate(
        model, run.time, replicas=np.array(2), seed=run.seed[0], start=0 * run.length[0, 0] + 5
    )
    xr.testing.assert_identical(run, again)


@pytest.mark.parametrize(
    "text", ["298.15 deg K", "298.15 °K", "298.15 degrees kelvin", "25 deg C", "25 ° C", "25ºC", "77 deg F"]
)
def test_temperatures_as_people_write_them(text):
    assert ab.Units(temperature=text).temperature == pytest.approx(298.15)


@pytest.mark.parametrize(
    "unit",
    [
        *("pN/nm dB", "pN/nm deg", "pN/nm percent", "pN/nm pi", "pN/nm degC/K dBm"),
        *("pN/nm min⁹⁹⁹⁹⁹⁹⁹⁹⁹/s⁹⁹⁹⁹⁹⁹⁹⁹⁹", "pN/nm ((((((((min/s)⁹)⁹)⁹)⁹)⁹)⁹)⁹)⁹", "pN/nm⁹ **9 **9"),
    ],
)
def test_odd_units_are_refused(unit):
    with pytest.raises(ab.InputError, match="unit"):
        MODEL.replace(load=ab.Trap(f"1 {unit}"))


@given(
    st.lists(
        st.sampled_from(
            [
                *[
                    "pN",
                    "nm",
                    "s",
                    "K",
                    "dB",
                    "deg",
                    "degC",
                    "(",
                    ")",
                    "/",
                    "*",
                    "**",
                    "^",
                    "-",
                    "2",
                    "9",
                    "²",
                    "⁹",
                    "⁻",
                    "½",
                    "_",
                    "·",
                ],
                " ",
            ]
        ),
        max_size=9,
    )
)
def test_any_unit_is_read_or_refused(parts):
    try:
        assert ab.Model(1, 2, ab.Trap("1 " + "".join(parts))).stiffness > 0
    except ab.InputError as error:
        assert "stiffness" in str(error)


def test_pint_quantities_in_any_form():
    stiffness = Q(0.1, "pN/nm")
    expected = MODEL.replace(load=ab.Trap("0.1 pN·nm⁻¹")).stiffness
    assert MODEL.replace(load=ab.Trap(stiffness.to_base_units())).stiffness == pytest.approx(expected)
    density = Q(11.6, "1/uM/s") * Q(300, "nM") / Q(1.4, "1/s")
    assert MODEL.replace(density=density).density == pytest.approx(11.6 * 0.3 / 1.4)

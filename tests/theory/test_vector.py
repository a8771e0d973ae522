"""The arithmetic that stands in for the library's in compiled loops."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from theory.core.vector import LOG_RANGE, fast_exp, fast_log


@given(st.floats(1e-300, 1e300))
def test_the_logarithm(x):
    assert fast_log(x) == pytest.approx(math.log(x), rel=1e-14, abs=1e-18)


@given(st.floats(-LOG_RANGE, LOG_RANGE))
def test_the_exponential(x):
    assert fast_exp(x) == pytest.approx(math.exp(x), rel=1e-11, abs=0)

"""Limits on the threads of the linear algebra libraries."""

from threadpoolctl import threadpool_info

from theory.core.threads import blas_limit


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_an_inner_limit_may_lower_the_outer_one_but_not_raise_it():
    with blas_limit(2):
        with blas_limit(1), blas_limit(2):
            assert blas_threads() == 1
        assert blas_threads() == 2

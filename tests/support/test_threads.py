import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spde_sphere.support.threads import serial_blas, thread_count


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["filepath"]}


@pytest.fixture(autouse=True)
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("the threads of this BLAS cannot be set")
        yield


def test_only_a_large_matrix_keeps_the_threads_of_blas():
    own_threads = thread_count()
    with serial_blas(2000**2):
        assert blas_threads() == {1} and thread_count() == own_threads
    with serial_blas(5000**2):
        assert blas_threads() == {2}


def test_the_threads_come_back_after_an_error_and_in_any_order_of_leaving():
    with pytest.raises(ZeroDivisionError), serial_blas(), serial_blas():
        raise ZeroDivisionError
    assert blas_threads() == {2}
    first, second = serial_blas(), serial_blas()  # as on two threads of the caller
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert blas_threads() == {1}
    second.__exit__(None, None, None)
    assert blas_threads() == {2}

"""BLAS has one thread while any block runs, and its own number again afterwards."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from xret.parallel.threads import _thread_pools, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in _thread_pools().select(user_api="blas").info()}


def test_one_thread_may_set_the_limit_and_another_lift_it():
    if not _thread_pools().select(threading_layer="pthreads").info():
        pytest.skip("this BLAS has no limit for the whole process")
    before = blas_threads()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for first, second in ((one, other), (other, one)):
            earlier, later = one_blas_thread(), one_blas_thread()
            first.submit(earlier.__enter__).result()
            second.submit(later.__enter__).result()
            first.submit(earlier.__exit__, None, None, None).result()
            during = blas_threads()
            second.submit(later.__exit__, None, None, None).result()
            assert (during, blas_threads()) == ({1}, before)

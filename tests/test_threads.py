import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from femlite.threads import in_parallel, serial_blas, thread_count


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_users_blas_setting_comes_back_even_after_an_error():
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError), serial_blas(10**6):
            assert blas_threads() <= {1}
            in_parallel(lambda n: 1 / n, [1, 0])
        assert blas_threads() == before


def test_omp_num_threads_limits_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1


def test_nested_use_keeps_the_order_and_does_not_deadlock(monkeypatch):
    monkeypatch.setattr("femlite.threads.thread_count", lambda: 8)
    assert in_parallel(lambda n: sum(in_parallel(abs, range(-n, 0))), range(20)) == [
        n * (n + 1) // 2 for n in range(20)
    ]

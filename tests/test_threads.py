import numpy as np
import pytest
from scipy.sparse import csr_array
from threadpoolctl import threadpool_info, threadpool_limits

from femlite import indexing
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


@pytest.mark.parametrize("compiled", [True, False])
def test_index_kernels_equal_numpy_and_scipy(compiled, monkeypatch):
    monkeypatch.setattr(indexing, "_MANY", 10)
    if not compiled:
        monkeypatch.setattr(indexing, "csc_matvec", None)
        monkeypatch.setattr(indexing, "csr_matvec", None)
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(0, 70, (2, 3000))
    values, vector, kept = rng.random(3000), rng.random(70), np.flatnonzero(rng.random(70) < 0.7)
    matrix, sums = csr_array((values, (rows, columns))), np.zeros(70)
    indexing.add_at(sums, rows, values)
    assert np.array_equal(sums, np.bincount(rows, values))
    assert np.array_equal(indexing.times(matrix, vector), matrix @ vector)
    assert np.array_equal(indexing.lexical_order([rows, columns], [70, 70]), np.lexsort([columns, rows]))
    assert np.array_equal(indexing.submatrix(matrix, kept).toarray(), matrix.toarray()[np.ix_(kept, kept)])

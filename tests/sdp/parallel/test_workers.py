from threadpoolctl import threadpool_info, threadpool_limits

from v2rdm.sdp.parallel.workers import blas_threads, thread_pool


def threads():
    return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


def test_solves_that_overlap_give_the_threads_back():
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), thread_pool(2), thread_pool(2)
        first.__enter__()
        assert blas_threads() == before
        with second as workers:
            with workers.threaded_blas():
                first.__exit__(None, None, None)
            assert threads() == 1
        assert threads() == before

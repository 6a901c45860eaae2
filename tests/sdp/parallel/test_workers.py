import threading
from functools import partial
from itertools import product

import numpy as np
import pytest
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


def test_an_idle_thread_helps_with_the_tasks_of_a_task():
    """Whichever thread has the long task, its two halves can only end together."""
    meeting = threading.Barrier(2, timeout=20)
    with thread_pool(2) as workers:

        def task(index):
            return sorted(workers.each(lambda _: meeting.wait(), "ab")) if index else None

        for costs in ([1e9, 1e8], [1e8, 1e9]):
            assert workers.map(task, costs) == [None, [0, 1]]


def test_deeply_nested_tasks_keep_their_order():
    with thread_pool(4) as workers:

        def leaves(path):
            if len(path) == 5:
                return [path]
            return sum(workers.each(lambda step: leaves(path + step), "abc"), [])

        assert leaves("") == ["".join(path) for path in product("abc", repeat=5)]


def test_kept_tasks_run_in_order_on_the_thread_of_the_caller():
    order = []

    def task(index):
        order.append(index)
        return threading.get_ident()

    with thread_pool(3) as workers:
        runners = workers.run(task, 1e9 * np.arange(1, 9), [True, False] * 4)
    assert set(runners[::2]) == {threading.get_ident()}
    assert [index for index in order if index % 2 == 0] == [0, 2, 4, 6]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", range(6))
def test_an_error_in_any_task_reaches_the_caller(error, failing):
    def inner(index):
        if index == failing:
            raise error

    with thread_pool(3) as workers:
        with pytest.raises(error):
            workers.map(lambda outer: workers.each(inner, [2 * outer, 2 * outer + 1]), [0.0, 1e9, 1e9])
        with pytest.raises(error):
            workers.in_turn([partial(inner, index) for index in range(6)], lambda _: None)
        assert not workers.interrupted
        assert workers.each(abs, [-1, -2]) == [1, 2]


def test_things_are_used_in_turn_though_a_later_one_is_made_first():
    second_is_made = threading.Event()
    used = []
    with thread_pool(2) as workers:
        workers.in_turn([lambda: second_is_made.wait(20), second_is_made.set], used.append)
    assert used == [True, None]

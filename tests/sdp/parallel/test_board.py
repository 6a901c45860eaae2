"""Compiled loops that idle threads help with."""

import threading

import numpy as np
from numba import njit

from v2rdm.sdp.compiled.board import _exchange, _read, piecewise
from v2rdm.sdp.parallel.workers import Workers, thread_pool


@piecewise
def count(piece, counts):
    counts[piece] += 1


@njit(nogil=True)
def count_often(board, counts, rounds):
    """How often a loop has returned before each of its pieces had run exactly once."""
    faults = 0
    for done in range(rounds):
        count(board, len(counts), counts)
        for times in counts:
            faults += times != done + 1
    return faults


@piecewise
def meet(piece, arrivals, met):
    """Two pieces meet only if two threads run them at once."""
    _exchange(arrivals, piece, 0, 1)
    for _ in range(10**10):
        if _read(arrivals, 1 - piece, 0):
            met[piece] = True
            return


@njit(nogil=True)
def arrange_meeting(board, arrivals, met):
    meet(board, 2, arrivals, met)


def test_each_piece_runs_once_while_several_threads_post():
    with thread_pool(4) as workers:

        def post(index):
            return count_often(workers.board(), np.zeros([0, 1, 2, 7, 100][index], int), 20_000)

        assert workers.map(post, [1e9] * 5) == [0] * 5


def test_a_thread_alone_runs_all_pieces():
    assert count_often(Workers().board(), np.zeros(5, int), 3) == 0


def test_a_sleeping_thread_comes_to_help_and_ends_with_the_pool():
    arrivals = np.zeros((2, 1), int)
    met = np.zeros(2, bool)
    arrange_meeting(Workers().board(), arrivals + 1, met.copy())  # This compiles it.
    threads = threading.active_count()
    with thread_pool(2) as workers:
        arrange_meeting(workers.board(), arrivals, met)
    assert met.all()
    assert threading.active_count() <= threads

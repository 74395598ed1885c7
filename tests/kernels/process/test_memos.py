"""Threads that compute a value at once agree on it."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pumice.kernels.process.memos import cache, cached_property


def test_threads_that_compute_at_once_get_the_same_object():
    meeting = threading.Barrier(2, timeout=60)

    def new(_):
        meeting.wait()
        return object()

    function, owner = cache(new), type("Owner", (), {"new": cached_property(new)})()
    with ThreadPoolExecutor(2) as pool:
        assert {*pool.map(function, [1, 1])} == {function(1)}
        assert {*pool.map(lambda _: owner.new, [1, 1])} == {owner.new}

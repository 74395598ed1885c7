"""A ledger stays small and true, however long a program runs."""

import pickle

import pytest

from pumice.icd.reporting.journal import read_journal
from pumice.icd.reporting.ledger import Ledger, Message, Ran, Rays


def frame(number):
    return Ran(
        1, "trace", 100 + number / 60, 0.01, "pipeline", (("a", 0.25), ("b", 0.75)), Rays(9, 5, 2)
    )


def test_many_frames_take_no_more_room_and_lose_no_time():
    ledger, sizes = Ledger(1, [], 100), []
    for number in range(40_000):
        ledger.add(frame(number))
        ledger.add(Message("error", "again", number))
        if number + 1 in (5000, 40_000):
            sizes.append(len(pickle.dumps(ledger)))
    assert sizes[1] < 1.05 * sizes[0] < 100_000
    assert ledger.tracing["pipeline"].rays == (360_000, 200_000, 80_000)
    assert sum(ledger.timeline.rows["shader", "a"].values()) == pytest.approx(100)


def test_a_journal_that_is_cut_short_keeps_its_whole_events(tmp_path):
    data = b"".join(map(pickle.dumps, (Ledger(1, [], 100), frame(0), frame(1))))
    for cut in range(1, len(pickle.dumps(frame(1))) + 1):
        (tmp_path / "journal").write_bytes(data[:-cut])
        assert read_journal(tmp_path / "journal").commands["trace"].count == 1

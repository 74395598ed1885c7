"""Counts rays, hits and candidates, and times shaders, for a report.

Each thread has counts of its own. Two queues that work at once share a tally, so that what one
takes may belong to the other.
"""

from typing import NamedTuple

from ..bvh.tracing.candidates import bottom_level
from ..bvh.tracing.query import FRESH, MISSED, TRIANGLE, Query
from ..bvh.tracing.traverse import proceed
from ..language import (
    Address,
    Ptr,
    Struct,
    address_of,
    compare_exchange,
    count_bits,
    exported,
    external,
    fill_bytes,
    has_feature,
    inline,
    local,
    lowest_bit,
    mask_bits,
    pointer,
    u32,
    u64,
    unlikely,
)
from ..language.values import call
from ..process.threads import thread_count
from .frames import ACCOUNTS, Account, Counts

TRAVERSAL = 1  # in place of a shader's address
_STRUCTURE = 1 << 63  # marks the address of a bottom level
_PROBES = 16
_QUEUE_THREADS = 16
_HASH = 0x9E3779B97F4A7C15
# Reading the clock costs as much as a small shader, so most subgroups go untimed.
_ALWAYS_TIMED, _SAMPLE = 64, 7


class _Tally(Struct):
    counts: Ptr[Counts]
    capacity: u64
    rays: u64  # these three as last taken
    hits: u64
    candidates: u64


@external
def pthread_self() -> u64: ...


@external
def clock_gettime(clock: u32, time: Address) -> u32: ...


@inline
def _ticks() -> u64:
    if has_feature("sse2"):
        return call("@llvm.readcyclecounter", u64)
    time = local(u64, 2)
    clock_gettime(1, time)  # CLOCK_MONOTONIC
    return time[0] * 1_000_000_000 + time[1]


@exported
def own_counts(tally: _Tally) -> Counts:
    """With more threads than were foreseen, some share."""
    thread = pthread_self()
    first = (thread * _HASH >> 32) % tally.capacity
    counts = tally.counts[first]
    for step in range(tally.capacity):
        if counts.thread == thread:
            break
        if not counts.thread and not compare_exchange(pointer(counts.thread), 0, thread):
            break
        counts = tally.counts[(first + step + 1) % tally.capacity]
    counts.is_used = 1
    return counts


@inline
def _account(counts: Counts, key: u64) -> Account:
    for step in range(u64(_PROBES)):
        account = counts.accounts[((key * _HASH >> 32) + step) % ACCOUNTS]
        if account.key == key or not account.key:
            account.key = key
            return account
    return counts.spare


@inline
def start_subgroup(counts: Counts) -> None:
    counts.subgroups += 1
    sampled = u64(counts.subgroups % _SAMPLE == 0) * _SAMPLE
    counts.weight = 1 if counts.subgroups <= _ALWAYS_TIMED else sampled


@exported
def _switch_clock(counts: Counts, key: u64, lanes: u32) -> u64:
    former, counts.running, now = counts.running, key, _ticks()
    if lanes:
        _account(counts, key).events += u64(count_bits(lanes)) * counts.weight
    if former:
        _account(counts, former).amount += (now - counts.since) * counts.weight
    counts.since = now
    return former


@inline
def switch_to(counts: Counts, key: u64, lanes: u32) -> u64:
    """Counts the `lanes` as invocations, and lets the clock run for them. Gives the former key.

    `counts` may be null.
    """
    return _switch_clock(counts, key, lanes) if unlikely(u64(counts) != 0) and counts.weight else 0


@inline
def _count_triangles(counts: Counts, query: Query, lanes: u32, accepted: bool) -> None:
    lanes &= mask_bits(query.candidate.kind == TRIANGLE)
    while lanes:
        lane = lowest_bit(lanes)
        instance = query.candidate.instance[lane]
        alike = lanes & mask_bits(query.candidate.instance == instance)
        bottom = bottom_level(Address(query.structure[lane]), Address(instance))
        account = _account(counts, u64(bottom) | _STRUCTURE)
        if accepted:
            account.amount += u64(count_bits(alike))
        else:
            account.events += u64(count_bits(alike))
        lanes &= ~alike


@exported
def counted_proceed(counts: Counts, query: Query, lanes: u32) -> u32:
    counts.rays += u64(count_bits(lanes & mask_bits(query.progress == FRESH)))
    missing = lanes & mask_bits(query.committed.kind == MISSED)
    offered = proceed(query, lanes, Address(0))
    counts.hits += u64(count_bits(missing & mask_bits(query.committed.kind != MISSED)))
    counts.candidates += u64(count_bits(offered))
    _count_triangles(counts, query, offered, False)
    return offered


@exported
def count_commits(counts: Counts, query: Query, lanes: u32) -> None:
    """Before the candidates of these lanes are committed."""
    is_first = (query.committed.kind == MISSED) & (query.candidate.kind != MISSED)
    counts.hits += u64(count_bits(lanes & mask_bits(is_first)))
    _count_triangles(counts, query, lanes, True)


@exported
def _drain(tally: _Tally, target: Ptr[Account]) -> u32:
    """Moves all accounts to `target`, and gives their number."""
    found = u32(0)
    tally.rays = tally.hits = tally.candidates = 0
    for index in range(tally.capacity):
        counts = tally.counts[index]
        if counts.is_used:
            tally.rays, tally.hits = tally.rays + counts.rays, tally.hits + counts.hits
            tally.candidates += counts.candidates
            for place in range(ACCOUNTS):
                if counts.accounts[place].key:
                    target[found] = counts.accounts[place]
                    found += 1
            fill_bytes(counts, 0, Counts.SIZE)
    return found


class Totals(NamedTuple):
    rays: int
    hits: int  # rays that hit something
    candidates: int  # triangles and boxes that were handed to a shader
    by_structure: dict[int, tuple[int, int]]  # by address: non-opaque triangles, and those accepted
    by_shader: dict[int, tuple[int, int]]  # by entry, or TRAVERSAL: sampled invocations and ticks


class Tallies:
    """`address` is for `Report.tally`."""

    def __init__(self) -> None:
        capacity = thread_count() + _QUEUE_THREADS
        self.counts = Counts.new_array(capacity)
        self.accounts = Account.new_array(capacity * ACCOUNTS)
        self.tally = _Tally.new(counts=address_of(self.counts), capacity=capacity)
        self.address = address_of(self.tally)

    def take(self) -> Totals:
        """What all threads have counted since the last time."""
        found, tally = _drain(self.address, address_of(self.accounts)), self.tally
        totals = Totals(tally.rays, tally.hits, tally.candidates, {}, {})
        for account in self.accounts[:found]:
            table = totals.by_structure if account.key & _STRUCTURE else totals.by_shader
            events, amount = table.get(key := account.key & ~_STRUCTURE, (0, 0))
            table[key] = events + account.events, amount + account.amount
        return totals

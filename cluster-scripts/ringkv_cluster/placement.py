"""Where a set of real keys belongs on a ring, and what has to move between two rings.

This is worked out here, from the keys' hashes and the ring's segments, and not asked of the nodes:
it is what their own figures are checked against.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import xxhash

from .cluster import Document

RING_SIZE = 2**64
RECORD_OVERHEAD_BYTES = 31  # on the wire, beside the key and the value


@dataclass(frozen=True)
class Amount:
    keys: int = 0
    bytes: int = 0

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(self.keys + other.keys, self.bytes + other.bytes)

    def __sub__(self, other: "Amount") -> "Amount":
        return self + other * -1

    def __mul__(self, factor: float) -> "Amount":
        return Amount(round(self.keys * factor), round(self.bytes * factor))


class Ring(NamedTuple):
    """Segment i ends at lasts[i], inclusive, and is held by replicas[i]."""

    names: list[str]
    lasts: list[int]
    replicas: list[tuple[str, ...]]

    @classmethod
    def from_json(cls, document: Document) -> "Ring":
        """Reads what `ringkv ring --json` prints."""
        names = [node["name"] for node in document["nodes"]]
        segments = document["segments"]
        return cls(names, [int(last, 16) for last, _ in segments],
                   [tuple(names[i] for i in members) for _, members in segments])

    @property
    def copies(self) -> int:
        return len(self.replicas[0])


class Stretch(NamedTuple):
    """Positions first to last, whose replicas are the same throughout in each of two rings."""

    first: int
    last: int
    before: tuple[str, ...]
    after: tuple[str, ...]

    @property
    def gainers(self) -> list[str]:
        return [name for name in self.after if name not in self.before]


def overlay(before: Ring, after: Ring) -> Iterator[Stretch]:
    first = i = j = 0
    while first < RING_SIZE:
        last = min(before.lasts[i], after.lasts[j])
        yield Stretch(first, last, before.replicas[i], after.replicas[j])
        i += before.lasts[i] == last
        j += after.lasts[j] == last
        first = last + 1


class Census:
    """Records by ring position. An Amount's bytes are those on the wire."""

    def __init__(self, records: Iterable[tuple[int, int]] = ()) -> None:
        self._records = sorted(records)  # position, size
        self._positions = [position for position, _ in self._records]
        self._sums = [0, *accumulate(size for _, size in self._records)]
        self.total = Amount(len(self._positions), self._sums[-1])

    def plus(self, items: Iterable[tuple[bytes, bytes | None]]) -> "Census":
        """With these keys and values too. None is a tombstone."""
        return Census([*self._records, *(
            (xxhash.xxh3_64_intdigest(key), RECORD_OVERHEAD_BYTES + len(key) + len(value or b""))
            for key, value in items)])

    def between(self, first: int, last: int) -> Amount:
        start, end = bisect_right(self._positions, first - 1), bisect_right(self._positions, last)
        return Amount(end - start, self._sums[end] - self._sums[start])

    def held(self, ring: Ring) -> dict[str, Amount]:
        """What each node should store."""
        held = dict.fromkeys(ring.names, Amount())
        for stretch in overlay(ring, ring):
            amount = self.between(stretch.first, stretch.last)
            for name in stretch.before:
                held[name] += amount
        return held

    def must_move(self, before: Ring, after: Ring) -> Amount:
        """The copies that the second ring puts on a node that had none in the first."""
        return sum((self.between(stretch.first, stretch.last) * len(stretch.gainers)
                    for stretch in overlay(before, after) if stretch.gainers), Amount())

    def modulo_moves(self, before: Sequence[str], after: Sequence[str], replicas: int) -> Amount:
        """The same for hash-mod-N, with as many copies: on node (hash mod N) and the next ones."""
        def holders(names: Sequence[str], residue: int) -> set[str]:
            return {names[(residue + i) % len(names)] for i in range(replicas)}

        period = len(before) * len(after)
        keys: Counter[int] = Counter()
        sizes: Counter[int] = Counter()
        for position, size in self._records:
            keys[position % period] += 1
            sizes[position % period] += size
        return sum((Amount(keys[r], sizes[r]) * len(holders(after, r) - holders(before, r))
                    for r in keys), Amount())


def fair_copies(weights: Mapping[str, float], replicas: int) -> dict[str, float]:
    """The fraction of all keys that each node should hold: by weight, and at most all of them."""
    fair = {}
    copies_left, weight_left = float(min(replicas, len(weights))), sum(weights.values())
    for name, weight in sorted(weights.items(), key=lambda item: -item[1]):
        fair[name] = min(1, copies_left * weight / weight_left)
        copies_left -= fair[name]
        weight_left -= weight
    return {name: fair[name] for name in weights}


def least_moved(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    """Copies for each key that any placement must move, to go between two sets of fair_copies."""
    return sum(max(0, fraction - before.get(name, 0)) for name, fraction in after.items())

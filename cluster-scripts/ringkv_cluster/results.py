"""What an experiment found. The JSON output is these classes, field for field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from .cluster import RingSettings
from .placement import Amount, Ring
from .units import format_size, plural


@dataclass
class Latency:
    requests: int
    p50_ms: float | None
    p99_ms: float | None
    max_ms: float | None

    @classmethod
    def of(cls, seconds: Sequence[float]) -> "Latency":
        ordered = sorted(seconds)
        ranks = [math.ceil(len(ordered) * fraction) - 1 for fraction in (0.5, 0.99, 1)]
        return cls(len(ordered), *(ordered[rank] * 1000 if ordered else None for rank in ranks))


@dataclass
class Clients:
    errors: int
    missing: int  # reads that found nothing where a value belonged
    stale: int  # reads of anything but the last acknowledged write
    before: Latency
    during: Latency

    @property
    def faults(self) -> int:
        return self.errors + self.missing + self.stale


@dataclass
class Transfer:
    sender: str
    receiver: str
    measured: Amount
    predicted: Amount


@dataclass
class Holding:
    """One node's part of the data. Shares are fractions of all copies."""

    weight: float
    keys: int
    share: float  # by the keys that it stores
    fair_share: float
    ring_share: float  # by ring positions

    @property
    def deviation(self) -> float:
        return self.share / self.fair_share - 1


@dataclass
class Balance:
    nodes: dict[str, Holding]
    worst: float  # the largest distance of a share from its fair value, relative to it
    copies: int  # of each key


@dataclass
class Moment:
    """An interval of a step, in seconds from the request for the change."""

    start_s: float
    end_s: float
    bytes: int  # received by all nodes
    latency: Latency


@dataclass
class StepResult:
    description: str
    kind: str
    node: str
    seconds: float
    measured: Amount  # counted on the wire by the receivers
    predicted: Amount  # by `ringkv plan`, beforehand
    required: Amount  # the copies that the new ring puts on another node
    minimum: Amount  # what any placement must move to keep shares fair
    modulo: Amount | None  # None where the nodes stay the same: hash-mod-N has no weights
    total: Amount  # all copies, afterwards
    repair_bytes: int
    transfers: list[Transfer]
    before: Balance
    after: Balance
    clients: Clients
    timeline: list[Moment]
    _rings: tuple[Ring, Ring]

    @property
    def rings(self) -> tuple[Ring, Ring]:
        """Before and after; too large for the JSON."""
        return self._rings

    @property
    def short_description(self) -> str:
        return f"{self.kind} {self.node}".strip()

    def times_minimum(self, amount: Amount | None) -> float | None:
        """By keys, so that a few large values do not decide it."""
        return amount.keys / self.minimum.keys if amount and self.minimum.keys else None

    def amounts(self) -> list[tuple[str, Amount]]:
        labelled = [("measured on the wire", self.measured), ("predicted by plan", self.predicted),
                    ("required by the new ring", self.required),
                    ("theoretical minimum", self.minimum)]
        return labelled + ([("hash-mod-N would move", self.modulo)] if self.modulo else [])


@dataclass
class RunResult:
    settings: RingSettings
    weights: dict[str, float]
    keys: int
    client_keys: int  # the background clients' own, which move too
    value_size: int | None  # None for a file
    file: str | None
    throttle: int | None
    load_seconds: float
    steps: list[StepResult]
    verified: bool
    problems: list[str]

    def data_summary(self) -> str:
        if self.value_size is None:
            return f"{plural(self.keys, 'key')} from {self.file}"
        return f"{plural(self.keys, 'key')} with values of {format_size(self.value_size)}"

    def summary(self) -> str:
        weights = ", ".join(f"{weight:g}" for weight in self.weights.values())
        weighted = f" (weights {weights})" if len(set(self.weights.values())) > 1 else ""
        throttle = f"; throttled to {format_size(self.throttle)}/s a node" if self.throttle else ""
        return (f"{plural(len(self.weights), 'node')}{weighted}, {self.settings}; "
                f"{self.data_summary()}{throttle}")

    def verdict(self) -> str:
        if not self.verified:
            return f"FAILED, with {plural(len(self.problems), 'problem')}:"
        copies = plural(self.steps[-1].after.copies, "copy", "copies")
        return (f"Verified: all {plural(self.keys, 'key')} read back intact, and each node holds "
                f"exactly the keys and bytes that the ring gives it, {copies} of each key.")


def as_json(value: Any) -> Any:
    """For json.dump's `default`."""
    if not is_dataclass(value):
        raise TypeError(f"{type(value)} has no JSON form")
    return {field.name: getattr(value, field.name) for field in fields(value)
            if not field.name.startswith("_")}

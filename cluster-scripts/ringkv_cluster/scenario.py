"""The changes that an experiment makes, from words such as `join:2` to steps with names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from . import units
from .cluster import unused_name
from .errors import UsageError

FORMS = """\
  join[:WEIGHT]          start a new node; join:NAME:WEIGHT names it
  leave[:NAME]           a node hands over its data and exits (default: the oldest)
  reweight:NAME:WEIGHT   change a node's weight
  remove[:NAME]          kill -9 a node, then have the others rebuild its copies
  rebalance              bring shares back to their fair values
  grow:COUNT             join nodes of weight 1, one at a time, until there are COUNT
  shrink:COUNT           have the newest nodes leave, one at a time, until there are COUNT"""


class Request(NamedTuple):
    """A step as it was written."""

    origin: str  # for messages
    kind: str
    name: str | None = None
    weight: float = 1
    size: int = 0  # of the cluster, for grow and shrink


class Step(NamedTuple):
    kind: str  # join, leave, reweight, remove or rebalance
    name: str = ""
    weight: float | None = None

    def words(self) -> list[str]:
        """As the ringkv command takes it."""
        weight = [] if self.weight is None else [repr(self.weight)]
        return [self.kind, *([self.name] if self.name else []), *weight]

    def __str__(self) -> str:
        return {"join": "{0} joins with weight {1:g}", "leave": "{0} leaves",
                "reweight": "{0} changes to weight {1:g}", "remove": "{0} is killed and removed",
                "rebalance": "rebalance"}[self.kind].format(self.name, self.weight)


def parse_request(text: str) -> Request:
    origin = f"step {text!r}"
    match re.split(r"\s*[:=]\s*|\s+", text.strip()):
        case ["join" | "leave" | "remove" | "rebalance" as kind]:
            return Request(origin, kind)
        case ["join", weight]:
            return Request(origin, "join", weight=units.parse_weight(weight))
        case ["join" | "reweight" as kind, name, weight]:
            return Request(origin, kind, units.parse_name(name), units.parse_weight(weight))
        case ["leave" | "remove" as kind, name]:
            return Request(origin, kind, units.parse_name(name))
        case ["grow" | "shrink" as kind, count]:
            return Request(origin, kind, size=units.parse_node_count(count))
    raise UsageError(f"{text!r} is not a step. The steps are:\n{FORMS}")


class _Rehearsal:
    """Follows the membership through a scenario, so that it is refused before anything starts."""

    def __init__(self, weights: Mapping[str, float], replicas: int) -> None:
        self.members = dict(weights)
        self.ever_named = set(weights)
        self.replicas = replicas

    def steps(self, request: Request) -> Iterator[Step]:
        if request.kind == "join":
            yield self._join(request.name, request.weight)
        elif request.kind in ("leave", "remove"):
            yield self._depart(request.kind, self._member(request.name))
        elif request.kind == "reweight":
            name = self._member(request.name)
            if self.members[name] == request.weight:
                raise UsageError(f"{name} has that weight already")
            self.members[name] = request.weight
            yield Step("reweight", name, request.weight)
        elif request.kind == "rebalance":
            yield Step("rebalance")
        else:
            yield from self._resize(request.kind == "grow", request.size)

    def _resize(self, growing: bool, count: int) -> Iterator[Step]:
        if count == len(self.members) or growing != (count > len(self.members)):
            raise UsageError(f"by then the cluster has {units.plural(len(self.members), 'node')}")
        while len(self.members) != count:
            yield self._join(None, 1) if growing else self._depart("leave", [*self.members][-1])

    def _member(self, name: str | None) -> str:
        if name is not None and name not in self.members:
            raise UsageError(f"by then the nodes are {', '.join(self.members)}, without {name}")
        return name or next(iter(self.members))

    def _join(self, name: str | None, weight: float) -> Step:
        name = name or unused_name(self.ever_named)
        if name in self.ever_named:
            raise UsageError(f"the name {name} is taken; choose another")
        units.parse_node_count(str(len(self.members) + 1))
        self.ever_named.add(name)
        self.members[name] = weight
        return Step("join", name, weight)

    def _depart(self, kind: str, name: str) -> Step:
        if len(self.members) <= self.replicas:
            raise UsageError(f"too few nodes would be left for "
                             f"{units.plural(self.replicas, 'copy', 'copies')} of each key; start "
                             "with more nodes")
        if kind == "remove" and self.replicas == 1:
            raise UsageError("with one copy, the node's keys would die with it; use leave")
        del self.members[name]
        return Step(kind, name)


def resolve(requests: Sequence[Request], weights: Mapping[str, float], replicas: int) -> list[Step]:
    rehearsal = _Rehearsal(weights, replicas)
    steps: list[Step] = []
    for request in requests:
        try:
            steps += rehearsal.steps(request)
        except UsageError as error:
            raise UsageError(f"{request.origin}: {error}") from None
    return steps

"""What encryption costs: a secured cluster against an unsecured one, in turns."""

from collections.abc import Iterator

from ..cluster import Cluster
from ..credentials import Credentials
from . import ours
from .figures import Comparison, Settings

WORKLOADS = [("put", "0/100"), ("get", "100/0")]
DEPTHS = [1, 64]


def _rate(cluster: Cluster, settings: Settings, mix: str, depth: int) -> float:
    report = ours.bench(cluster, settings.keys, "--mix", mix, "--depth", depth,
                        "--duration", f"{settings.seconds}s")
    ours.wait_quiet(cluster)
    return float(report["run"]["rate"])


def _join_rate(cluster: Cluster) -> float:
    join = ours.join(cluster)
    ours.undo_join(cluster)
    return join.rate


def encryption(settings: Settings) -> Iterator[Comparison]:
    with Cluster() as secured, Cluster() as plain:
        credentials = Credentials(secured.folder / "credentials")
        secured.flags = credentials.node_flags()
        secured.client_flags = credentials.operator_flags()
        for cluster in (secured, plain):
            ours.start_three(cluster)
            ours.load(cluster, settings.keys)

        for name, mix in WORKLOADS:
            for depth in DEPTHS:
                rates = Comparison(f"secured {name}, depth {depth}", "a second", "unsecured")
                for _ in range(settings.rounds):
                    rates.add(_rate(secured, settings, mix, depth),
                              _rate(plain, settings, mix, depth))
                yield rates
        joins = Comparison("keys moved by a secured join", "a second", "unsecured")
        for _ in range(settings.rounds):
            joins.add(_join_rate(secured), _join_rate(plain))
        yield joins

"""Far more requests in flight than the cluster can serve at once: none may fail, and no node may
outgrow its memory. The cache and the view are filled first, so that they count too."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..cluster import Cluster
from ..command_line import say
from . import ours
from .figures import MIB, Comparison, Settings

HEAP_LIMIT_MIB = 256
LOOK_EVERY_S = 0.02


@dataclass(frozen=True)
class Flood:
    value_size: str
    keys: int
    connections: int
    depth: int


FLOODS = [Flood("100", 100_000, 64, 512), Flood("8kB", 10_000, 64, 256),
          Flood("1MiB", 64, 32, 16), Flood("16MiB", 8, 16, 1)]


def overload(settings: Settings) -> Iterator[Comparison]:
    with Cluster() as cluster:
        ours.start_three(cluster)
        cluster.add()  # so that a coordinator may have to send all three copies
        ours.load(cluster, 2 * settings.keys)
        for flood in FLOODS:
            what = f"{flood.connections * flood.depth:,} requests of {flood.value_size} in flight"
            say(what)
            ours.bench(cluster, 2 * settings.keys, "--mix", "100/0", "--depth", 128,
                       "--count", 4 * settings.keys)
            with ours.watch_peaks(cluster, LOOK_EVERY_S) as peaks:
                # A failed request fails the command. The timeout covers the wait in the client.
                cluster.json("bench", "--prefix", f"{flood.value_size}:", "--keys", flood.keys,
                             "--value-size", flood.value_size, "--connections", flood.connections,
                             "--depth", flood.depth, "--timeout", "1m", "--load",
                             "--duration", f"{settings.seconds}s")
                ours.wait_quiet(cluster)
            yield Comparison(f"largest heap, {what}", "MiB", "the limit",
                             [peaks.heap_bytes / MIB], [HEAP_LIMIT_MIB])

"""The keys that an experiment loads: generated, or from the user's file."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from .cluster import Cluster
from .errors import ClusterError
from .units import format_size, plural

PREFIX = b"key:"
READ_CHUNK_KEYS = 2000
READ_CHUNK_BYTES = 16_000_000
READERS = 3
PATIENCE = ("--timeout", "60s")  # loading keeps every node of one machine busy at once


@dataclass(frozen=True)
class Generated(Mapping[bytes, bytes]):
    """What `ringkv bench` writes. Values follow from their keys, so none is kept in memory."""

    count: int
    value_size: int

    def __str__(self) -> str:
        return f"{plural(self.count, 'key')} with values of {format_size(self.value_size)}"

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[bytes]:
        return (b"%b%010d" % (PREFIX, i) for i in range(self.count))

    def __getitem__(self, key: bytes) -> bytes:
        return (key * (self.value_size // len(key) + 1))[:self.value_size]

    def load(self, cluster: Cluster) -> Mapping[bytes, bytes]:
        cluster.run("bench", "--load-only", "--keys", self.count, "--prefix", PREFIX,
                    "--value-size", self.value_size, "--json", *PATIENCE)
        return self


@dataclass(frozen=True)
class Imported:
    path: Path
    flags: Sequence[str]  # for `ringkv import`

    def __str__(self) -> str:
        return str(self.path)

    def load(self, cluster: Cluster) -> Mapping[bytes, bytes]:
        """Only `ringkv import` reads the file: what it stored is read back, and is the truth."""
        # A key that expired half-way could not be told from one that was lost.
        imported = cluster.run("import", "--no-expiry", *PATIENCE, *self.flags,
                               self.path.absolute(), check=False)
        if imported.returncode != 0:
            raise ClusterError(f"{imported.stderr.strip()}\n"
                               "Options for `ringkv import` go in --import-flags='...'.")
        with cluster.client() as client:
            keys = list(client.scan())
        data = {key: value for key, value in read_keys(cluster, keys) if value is not None}
        if not data:
            raise ClusterError(f"{self.path} holds no keys")
        return data


def read_keys(cluster: Cluster, keys: Sequence[bytes],
              mean_size: int = 1) -> Iterator[tuple[bytes, bytes | None]]:
    """Reads at quorum, through each live node in turn."""
    nodes = cluster.live
    count = max(1, min(READ_CHUNK_KEYS, READ_CHUNK_BYTES // mean_size))

    def read(chunk: int) -> list[bytes | None]:
        with nodes[chunk % len(nodes)].client() as client:
            return client.get_many(chunks[chunk])

    chunks = [keys[at:at + count] for at in range(0, len(keys), count)]
    pool = ThreadPoolExecutor(READERS)
    try:
        for chunk, values in zip(chunks, pool.map(read, range(len(chunks)))):
            yield from zip(chunk, values)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

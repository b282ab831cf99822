"""A Redis Cluster on loopback that syncs every write, for comparison."""

import binascii
import shutil
import signal
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

from ..errors import ClusterError
from ..node import LOOPBACK
from ..polling import wait_until
from ..ports import Ports
from ..processes import Process, Watchdog
from ..programs import run_program
from ..resp import RespClient

SLOTS = 16384
MASTERS = 3
KEYS_AT_ONCE = 1000  # a whole slot in one MIGRATE; the default, 10, is several times slower


def slot_of(tag: bytes) -> int:
    return binascii.crc_hqx(tag, 0) % SLOTS


def master_of(tag: bytes) -> int:
    return slot_of(tag) * MASTERS // SLOTS


def tag_for(master: int) -> str:
    """A hash tag that sends keys to this master."""
    return next(f"{i:03}" for i in range(1000) if master_of(b"%03d" % i) == master)


class RedisCluster:
    """Three masters with `replicas` replicas each. Its processes end with close()."""

    def __init__(self, replicas: int) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="ringkv-peer-"))
        self._watchdog = Watchdog(self._folder)
        self._ports = Ports()
        self._processes: list[Process] = []
        self._servers: list[int] = []
        self._replicas = replicas
        self.masters: list[int] = []  # their ports

    def __enter__(self) -> "RedisCluster":
        try:
            self._form()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for process in self._processes:
            process.signal(signal.SIGKILL)
        wait_until(lambda: not any(each.running for each in self._processes), "Redis to exit")
        self._watchdog.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        self._ports.close()

    def load(self, items: Iterable[tuple[bytes, bytes]]) -> None:
        """Stores keys that have no hash tag."""
        by_master: list[list[tuple[bytes, bytes]]] = [[] for _ in self.masters]
        for key, value in items:
            by_master[master_of(key)].append((key, value))
        for port, share in zip(self.masters, by_master):
            with RespClient(LOOPBACK, port) as client:
                client.set_many(share)

    def wait_quiet(self) -> None:
        """Waits out log rewrites and replication, which would take time from whoever runs next."""
        def quiet() -> bool:
            return all("aof_rewrite_in_progress:0" in self._ask(port, "INFO", "persistence")
                       for port in self._servers) and all(
                self._ask(port, "INFO", "replication").count("state=online") == self._replicas
                for port in self.masters)

        wait_until(quiet, "Redis to come to rest", 120)

    def rebalance_onto_new_master(self) -> tuple[int, float]:
        """Returns the keys moved, and the seconds that the rebalance alone took."""
        port = self._start()
        self._wait_agreed()
        began_s = time.monotonic()
        run_program(["redis-cli", "--cluster", "rebalance", f"{LOOPBACK}:{port}",
                     "--cluster-use-empty-masters", "--cluster-pipeline", KEYS_AT_ONCE],
                    timeout_s=3600, watchdog=self._watchdog)
        seconds = time.monotonic() - began_s
        return int(self._ask(port, "DBSIZE")), seconds

    def _ask(self, port: int, *command: str | int) -> str:
        with RespClient(LOOPBACK, port) as client:
            reply = client.call(*command)
        return reply.decode() if isinstance(reply, bytes) else str(reply)

    def _start(self) -> int:
        port, bus_port = self._ports.take(), self._ports.take()
        folder = self._folder / str(port)
        folder.mkdir()
        process = Process.spawn(
            ["redis-server", "--bind", LOOPBACK, "--port", str(port), "--dir", str(folder),
             "--cluster-enabled", "yes", "--cluster-port", str(bus_port), "--save", "",
             "--appendonly", "yes", "--appendfsync", "always", "--repl-diskless-sync-delay", "0"],
            folder / "log", {}, self._watchdog)
        self._processes.append(process)

        def answers() -> bool:
            if not process.running:
                raise ClusterError(f"redis-server did not start:\n{(folder / 'log').read_text()}")
            try:
                return self._ask(port, "PING") == "PONG"
            except OSError:
                return False

        wait_until(answers, "redis-server to listen")
        for other in self._servers:
            self._ask(other, "CLUSTER", "MEET", LOOPBACK, port, bus_port)
        self._servers.append(port)
        return port

    def _wait_agreed(self) -> None:
        def agreed(port: int) -> bool:
            nodes = self._ask(port, "CLUSTER", "NODES")
            return (len(nodes.splitlines()) == len(self._servers) and "handshake" not in nodes
                    and "cluster_state:ok" in self._ask(port, "CLUSTER", "INFO"))

        wait_until(lambda: all(map(agreed, self._servers)), "Redis to form a cluster")

    def _form(self) -> None:
        self.masters = [self._start() for _ in range(MASTERS)]
        for index, port in enumerate(self.masters):
            slots = [slot for slot in range(SLOTS) if slot * MASTERS // SLOTS == index]
            self._ask(port, "CLUSTER", "ADDSLOTSRANGE", slots[0], slots[-1])
        followers = [(self._start(), master) for master in self.masters * self._replicas]
        self._wait_agreed()
        for port, master in followers:
            self._ask(port, "CLUSTER", "REPLICATE", self._ask(master, "CLUSTER", "MYID"))
        self.wait_quiet()

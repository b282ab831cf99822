"""Picks ports that no other cluster on this machine picks at the same time.

Asking the kernel for port 0 races twice: with another script, until the node has bound the port,
and with outgoing connections, which draw from the same range while a node is down. So ports come
from outside that range, and each is claimed by a name in the abstract socket namespace, which has
one owner at a time and is released when that process ends, however it ends.
"""

import random
import socket
from pathlib import Path

from .errors import ClusterError

LOWEST_PORT = 10000
ATTEMPTS = 2000


def _candidates() -> list[int]:
    first, last = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    outside = [*range(LOWEST_PORT, first), *range(max(last + 1, LOWEST_PORT), 65536)]
    return outside if len(outside) >= ATTEMPTS else list(range(LOWEST_PORT, 65536))


def is_free(port: int) -> bool:
    """Whether a server could listen on this loopback port, for both TCP and UDP."""
    try:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True


class Ports:
    """Ports that stay claimed until close()."""

    def __init__(self) -> None:
        self._claims: dict[int, socket.socket] = {}
        self._candidates = _candidates()

    def claim(self, port: int) -> bool:
        """Claims this very port. False if it is in use, or claimed by someone else."""
        if port not in self._claims:
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0ringkv-port-{port}")
            except OSError:
                claim.close()
                return False
            self._claims[port] = claim
        return is_free(port)

    def take(self) -> int:
        """Claims a port that this object has not handed out before."""
        # Not the shared generator: seeded tests would all walk the same ports.
        draw = random.SystemRandom()
        for _ in range(ATTEMPTS):
            port = draw.choice(self._candidates)
            if port not in self._claims and self.claim(port):
                return port
        raise ClusterError("found no free port on 127.0.0.1; stop some clusters and try again")

    def close(self) -> None:
        for claim in self._claims.values():
            claim.close()
        self._claims.clear()

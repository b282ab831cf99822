"""A small pipelining client for a node's Redis port.

Unlike the usual libraries it never retries or reconnects, so every failure is seen.
"""

import socket
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, starmap
from typing import TypeAlias

from .errors import ClusterError

Word: TypeAlias = bytes | str | int

# A batch is sent whole before its replies are read, so its requests must fit the socket's buffers
# even if the node stops reading until its replies are taken.
BATCH_COMMANDS = 256
BATCH_BYTES = 64 * 1024


class ReplyError(ClusterError):
    """An error reply."""


Reply: TypeAlias = "bytes | str | int | ReplyError | list[Reply] | None"


def encode(*command: Word) -> bytes:
    words = [word if isinstance(word, bytes) else str(word).encode() for word in command]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


class RespClient:
    """One RESP2 connection, for one thread. A broken or silent connection raises OSError."""

    def __init__(self, host: str, port: int, timeout_s: float = 30) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = self._socket.makefile("rb")

    def __enter__(self) -> "RespClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def pipeline(self, commands: Iterable[Sequence[Word]]) -> list[Reply]:
        """Returns a reply for each command. Error replies are returned, not raised."""
        replies: list[Reply] = []
        batch: list[bytes] = []
        size = 0
        for request in starmap(encode, commands):
            if len(batch) == BATCH_COMMANDS or size + len(request) > BATCH_BYTES:
                replies += self._exchange(batch)
                batch, size = [], 0
            batch.append(request)
            size += len(request)
        return replies + self._exchange(batch)

    def call(self, *command: Word) -> Reply:
        """Runs one command. An error reply raises ReplyError."""
        return self._checked([command])[0]

    def get(self, key: Word) -> bytes | None:
        return self.get_many([key])[0]

    def set(self, key: Word, value: Word) -> None:
        self.call("SET", key, value)

    def delete(self, key: Word) -> bool:
        return self.call("DEL", key) == 1

    def get_many(self, keys: Iterable[Word]) -> list[bytes | None]:
        replies = self._checked(("GET", key) for key in keys)
        values = [reply for reply in replies if reply is None or isinstance(reply, bytes)]
        if len(values) != len(replies):
            raise ConnectionError("GET was answered by something other than a value")
        return values

    def set_many(self, items: Iterable[tuple[Word, Word]]) -> None:
        remaining = iter(items)
        while batch := list(islice(remaining, BATCH_COMMANDS)):
            self._checked(("SET", key, value) for key, value in batch)

    def scan(self) -> Iterator[bytes]:
        """Every key."""
        cursor = b"0"
        while True:
            match self.call("SCAN", cursor, "COUNT", 1000):
                case [bytes(cursor), list(keys)]:
                    yield from (key for key in keys if isinstance(key, bytes))
                case other:
                    raise ConnectionError(f"SCAN was answered by {other!r:.80}")
            if cursor == b"0":
                return

    def _checked(self, commands: Iterable[Sequence[Word]]) -> list[Reply]:
        replies = self.pipeline(commands)
        for reply in replies:
            if isinstance(reply, ReplyError):
                raise reply
        return replies

    def _exchange(self, requests: list[bytes]) -> list[Reply]:
        self._socket.sendall(b"".join(requests))
        return [self._read_reply() for _ in requests]

    def _read_reply(self) -> Reply:
        line = self._input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError("the node closed the connection")
        kind, rest = line[:1], line[1:-2]
        if kind == b"$":
            size = int(rest)
            if size < 0:
                return None
            data = self._input.read(size + 2)
            if len(data) != size + 2:
                raise ConnectionError("the node closed the connection in the middle of a value")
            return data[:-2]
        if kind == b"+":
            return rest.decode()
        if kind == b"-":
            return ReplyError(rest.decode(errors="replace"))
        if kind == b":":
            return int(rest)
        if kind == b"*":
            return None if int(rest) < 0 else [self._read_reply() for _ in range(int(rest))]
        raise ConnectionError(f"the node sent something that is not RESP2: {line[:80]!r}")

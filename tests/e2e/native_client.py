"""A client of the native protocol that knows nothing but docs/protocol.md."""

import re
import socket
import struct
from pathlib import Path
from types import SimpleNamespace

import msgpack

PAGE = (Path(__file__).resolve().parents[2] / "docs/protocol.md").read_text()
HEADER = struct.Struct(">BBIQ")
MIB = 1 << 20


def _rows(text):
    return re.findall(r"^\| (\d+) \| `(\w+)` \|", text, re.MULTILINE)


def _sections():
    for section in re.split(r"^#+ ", PAGE, flags=re.MULTILINE):
        if heading := re.match(r"(\d+) (\w+)\n", section):
            fields = re.findall(r"^\| `(\w+)` \| (\w+) \|", section, re.MULTILINE)
            yield heading[2], int(heading[1]), fields


FIELDS = {name: fields for name, _, fields in _sections()}
TYPES = {name: number for name, number, _ in _sections()}
TYPES.update((name, int(number)) for number, name in _rows(PAGE) if name.islower())
NAMES = {number: name for name, number in TYPES.items()}
STATUSES = {int(number): name for number, name in _rows(PAGE) if name.isupper()}


def raw_frame(type_number, body, *, request_id=0, version=1, size=None):
    return HEADER.pack(version, type_number, len(body) if size is None else size, request_id) + body


def frame(message, request_id=0, **values):
    fields = [values.pop(name, None) for name, _ in FIELDS[message]]
    assert not values, f"{message} has no such fields"
    return raw_frame(TYPES[message], msgpack.packb(fields), request_id=request_id)


class NativeClient:
    """Sends a hello with these fields, unless `greet` is false."""

    def __init__(self, node, greet=True, **hello):
        self.socket = socket.create_connection((node.host, node.port), timeout=90)
        self.stream = self.socket.makefile("rb")
        self.welcome = self.call("hello", **hello) if greet else None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.stream.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def receive(self):
        """The next message, with its status by name; None once the node has hung up."""
        header = self.stream.read(HEADER.size)
        if not header:
            return None
        version, number, size, request_id = HEADER.unpack(header)
        assert version == 1
        name = NAMES[number]
        values = msgpack.unpackb(self.stream.read(size))
        fields = dict(zip((field for field, _ in FIELDS.get(name, [])), values))
        if "status" in fields:
            fields.update(status=STATUSES[fields["status"]], text=fields["text"].decode())
        return SimpleNamespace(message=name, id=request_id, **fields)

    def call(self, message, **values):
        self.send(frame(message, 1, **values))
        return self.receive()

"""Clients for secured nodes."""

import ssl

from ringkv_cluster.resp import RespClient


def text_of(path):
    return path.read_text().strip()


def wrap(connection, cert):
    return ssl.create_default_context(cafile=cert).wrap_socket(
        connection, server_hostname=connection.getpeername()[0])


class TlsRespClient(RespClient):
    """Sends AUTH if it is given a password's file."""

    def __init__(self, node, cert, password=None, timeout_s=30):
        super().__init__(node.host, node.resp_port, timeout_s)
        self._input.close()
        self._socket = wrap(self._socket, cert)
        self._input = self._socket.makefile("rb")
        if password:
            assert self.pipeline([["AUTH", text_of(password)]]) == ["OK"]

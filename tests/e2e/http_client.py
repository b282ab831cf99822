"""Nodes with an HTTP port, and requests to it."""

import contextlib
import http.client
import threading
from concurrent.futures import ThreadPoolExecutor


def add_with_http(cluster, weight=1, *, wait=True):
    node = cluster.define(weight=weight, http=True)
    node.start()
    if wait:
        cluster.wait_settled(node)
    return node


def fetch(node, path, method="GET", *, headers=None, body=None, tls=None):
    """Returns the response, with its body in `text`. `tls` is an SSLContext."""
    if tls:
        connection = http.client.HTTPSConnection(node.host, node.http_port, timeout=30, context=tls)
    else:
        connection = http.client.HTTPConnection(node.host, node.http_port, timeout=30)
    with contextlib.closing(connection):
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        response.text = response.read().decode()
    return response


def metrics(node):
    lines = fetch(node, "/metrics").text.splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {series: float(value) for series, value in samples}


@contextlib.contextmanager
def writing(node, keys):
    """Goes round the keys in the background, a few hundred a second.

    It is only traffic to look at, so it goes on after a write that a stalled machine has failed.
    """
    done = threading.Event()

    def write():
        with node.client() as client:
            while not done.wait(0.05):
                client.pipeline(("SET", key, "v") for key in keys)

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            yield
        finally:
            done.set()
            writer.result()

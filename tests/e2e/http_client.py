"""Nodes with an HTTP port, and requests to it."""

import contextlib
import http.client
import itertools
import threading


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
    """Goes round the keys in the background, a few hundred a second."""
    done = threading.Event()

    def write():
        with node.client() as client:
            for batch in itertools.repeat([(key, b"v") for key in keys]):
                client.set_many(batch)
                if done.wait(0.05):
                    return

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()

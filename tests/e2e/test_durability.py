"""What was acknowledged survives kill -9 of every node."""

import itertools
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from ringkv_cluster.polling import wait_until
from ringkv_cluster.resp import ReplyError


def write_until_cut_off(node, prefix, acknowledged):
    """Writes new keys of many sizes, and deletes every fifth. Notes only what was acknowledged."""
    draw = random.Random(prefix)
    with node.client() as client:
        for batch in itertools.count():
            items = {f"{prefix}:{batch}:{i}": draw.randbytes(draw.choice([0, 10, 100, 5000]))
                     for i in range(5)}
            doomed = next(iter(items))
            try:
                client.set_many(items.items())
                acknowledged.update({key: value for key, value in items.items() if key != doomed})
                client.delete(doomed)
                acknowledged[doomed] = None
            except (OSError, ReplyError):
                return


@pytest.mark.parametrize("nodes, replicas", [(3, 1), (4, 3)])
def test_acknowledged_writes_survive_killing_every_node(make_cluster, nodes, replicas):
    cluster = make_cluster(nodes, replicas=replicas)
    everyone = cluster.live
    epoch = cluster.status()["epoch"]
    acknowledged = {}
    # The second and third kills hit nodes that have themselves just recovered.
    for life in range(3):
        goal = len(acknowledged) + 2000
        with ThreadPoolExecutor(nodes) as pool:
            writers = [pool.submit(write_until_cut_off, node, f"{life}:{node.name}", acknowledged)
                       for node in everyone]
            try:
                wait_until(lambda: len(acknowledged) >= goal or any(w.done() for w in writers),
                           "enough writes")
                assert not any(writer.done() for writer in writers), "a write failed too early"
            finally:
                for node in everyone:
                    node.signal(signal.SIGKILL)
        for node in everyone:
            cluster.restart(node.name)
        assert cluster.wait_settled(*everyone)["epoch"] == epoch

        with everyone[life].client() as client:
            found = dict(zip(acknowledged, client.get_many(acknowledged)))
        assert [key for key in acknowledged if found[key] != acknowledged[key]] == []

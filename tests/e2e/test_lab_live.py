"""What the lab predicts for a set of keys is exactly what a live cluster then does."""

import json

import pytest

from ringkv_cluster.polling import wait_until

WEIGHTS = [1, 2, 0.5, 1.5]
KEYS = [f"order/{i}/é" for i in range(4000)]


def figures(cluster, field):
    return {node["name"]: node[field] for node in cluster.wait_settled()["nodes"]}


@pytest.mark.parametrize("placement", ["balanced", "hashed"])
@pytest.mark.parametrize("replicas, flags, change", [
    (3, ["--add", "1.25"], lambda cluster: cluster.add(weight=1.25)),
    (2, ["--remove", "2"], lambda cluster: cluster.leave("n2")),
    (1, ["--reweight", "3=2"], lambda cluster: cluster.run("reweight", "n3", 2)),
], ids=["join", "leave", "reweight"])
def test_the_prediction_is_exact(make_cluster, ringkv, placement, replicas, flags, change):
    predicted = json.loads(ringkv(
        "lab", "--algorithm", placement, "--weights", ",".join(map(str, WEIGHTS)),
        "--replicas", replicas, "--key-file", "-", *flags, "--json", stdin="\n".join(KEYS)).stdout)
    before, after = (dict(zip(predicted[when]["names"], predicted[when]["loads"]))
                     for when in ("before", "after"))

    cluster = make_cluster(weights=WEIGHTS, replicas=replicas, placement=placement)
    with cluster.client() as client:
        client.set_many((key.encode(), b"v") for key in KEYS)
    # A write is acknowledged by a quorum, and its last copy may still be on its way.
    wait_until(lambda: figures(cluster, "keys") == before, f"the nodes to hold {before}")

    change(cluster)
    assert figures(cluster, "keys") == after
    received = figures(cluster, "stream_received_keys")
    assert received == {name: predicted["gained"][int(name[1:]) - 1] for name in after}
    assert sum(received.values()) == predicted["moved_copies"] > 0

"""Clusters form, however many nodes arrive at once."""

import pytest


def start_at_once(cluster, count):
    nodes = [cluster.define() for _ in range(count)]
    # The founder comes last, so that the others begin with no seed to answer them.
    for node in reversed(nodes):
        node.start(wait=False)
    return nodes, cluster.wait_settled(*nodes)


def assert_one_fair_ring(cluster, nodes, status):
    assert sorted(entry["name"] for entry in status["nodes"]) == sorted(cluster.nodes)
    for entry in status["nodes"]:
        assert entry["share"] == pytest.approx(1 / len(nodes), rel=0.01)
        assert (entry["alive"], entry["epoch"]) == (True, status["epoch"])

    for node in nodes:
        with node.client() as client:
            client.set(node.name, node.address)
    with nodes[-1].client() as client:
        assert client.get_many(cluster.nodes) == [node.address.encode() for node in nodes]


def test_six_nodes_started_at_the_same_moment_all_join(make_cluster):
    cluster = make_cluster(0)
    nodes, status = start_at_once(cluster, 6)
    assert_one_fair_ring(cluster, nodes, status)
    for node in nodes:
        assert cluster.status(via=node)["epoch"] == status["epoch"]


@pytest.mark.alone
@pytest.mark.timeout(400)
def test_thirty_two_nodes_form_on_one_machine(make_cluster):
    cluster = make_cluster(0)
    cluster.timeout_s = 300
    nodes, status = start_at_once(cluster, 32)
    assert_one_fair_ring(cluster, nodes, status)


def test_a_balanced_ring_has_the_vnodes_that_were_asked_for(make_cluster):
    status = make_cluster(2, vnodes=2048).status()
    assert status["vnodes"] == sum(node["vnodes"] for node in status["nodes"]) == 2048

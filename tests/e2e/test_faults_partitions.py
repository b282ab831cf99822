"""Packets that vanish while connections stay open, each node in a network namespace."""

import pytest

from fault_steps import (assert_intact, load, misread, records, total, wait_copies, wait_moving,
                         wait_stalled, write)
from ringkv_cluster.polling import wait_until
from ringkv_cluster.resp import ReplyError


@pytest.fixture
def spread(network, make_cluster):
    """spread(nodes, replicas=3) -> a Cluster with a host for each node"""
    def make(nodes, replicas=3):
        cluster = make_cluster(0, replicas=replicas, flags=["--insecure"])
        for _ in range(nodes):
            cluster.wait_settled(start_one(network, cluster))
        return cluster

    return make


def start_one(network, cluster):
    node = network.place(cluster.define())
    node.start()
    return node


def wait_taken_for_dead(cluster, node, witness):
    wait_until(lambda: not cluster.node_status(node.name, witness)["alive"],
               f"{witness.name} to give {node.name} up")


def wait_whole(cluster):
    for node in cluster.live:
        wait_until(lambda: all(entry["alive"] and entry["keys"] is not None
                               for entry in cluster.status(node)["nodes"]),
                   f"{node.name} to hear from everyone")


@pytest.mark.parametrize("kind", ["both ways", "deaf", "mute"])
def test_the_majority_carries_on_and_the_minority_tells_no_lie(network, spread, make_checker, kind):
    cluster = spread(3)
    data = load(cluster, 300)
    lonely, *majority = cluster.live
    served = make_checker(majority, rate=200)
    anywhere = make_checker(cluster.live, rate=200, clients=8, keys_per_client=3)
    anywhere.wait_for_requests(50)
    if kind != "mute":
        network.drop(majority, [lonely])
    if kind != "deaf":
        network.drop([lonely], majority)

    data |= write(majority[0], records(100, 110, version=1))
    wait_taken_for_dead(cluster, lonely, majority[0])
    with lonely.client() as client:
        replies = client.pipeline([("GET", "key:0"), ("SET", "key:1", "from the minority")])
    assert [type(reply) for reply in replies] == [ReplyError, ReplyError]

    network.heal()
    wait_whole(cluster)
    anywhere.wait_for_requests(100)
    served.verify()
    anywhere.verify(allow_errors=True)
    assert_intact(cluster, data | served.contents() | anywhere.contents())
    assert misread(lonely, data, "all") == {}


def test_one_broken_link_fails_no_request_and_kills_no_node(network, spread, make_checker):
    cluster = spread(3)
    data = load(cluster, 300)
    checker = make_checker(cluster.live, data, rate=200)
    logged = {node: len(node.log()) for node in cluster.live}
    network.drop([cluster["n1"]], [cluster["n2"]])
    checker.wait_for_requests(800)  # four seconds or more: enough for gossip to give a node up
    checker.verify()
    # Repair goes by way of n3.
    wait_copies(cluster, data | checker.contents(), via=cluster["n3"])
    assert [node.name for node, seen in logged.items() if "is dead" in node.log()[seen:]] == []


def test_a_change_goes_on_without_a_coordinator_that_then_writes_by_the_old_ring(network, spread):
    cluster = spread(3)
    data = load(cluster, 300)
    late, *others = cluster.live
    joiner = network.place(cluster.define())
    network.cut([late], [*others, joiner])
    joiner.start()
    wait_until(lambda: "join n4 with weight 1: done" in others[0].log(), "the join")
    data |= write(joiner, records(300, 110, version=1))
    assert "join n4" not in late.log()

    # It can reach one old replica again, which would be a quorum by the ring that it knows.
    network.heal()
    network.cut([late], others[1:])
    with late.client() as client:
        wait_until(lambda: client.pipeline([("SET", "probe", "x")]) == ["OK"], "a write to pass")
    network.heal()
    wait_whole(cluster)
    data |= {b"probe": b"x"} | write(late, records(100, 120, version=2))
    assert misread(joiner, data) == {}
    assert_intact(cluster, data)


def test_a_stream_that_loses_its_packets_times_out_and_resumes(network, spread):
    cluster = spread(2, replicas=1)
    data = load(cluster, 3000)
    planned = cluster.json("plan", "join", "n3", 1)["keys"]
    cluster.run("throttle", "5kB")
    joiner = start_one(network, cluster)
    wait_moving(cluster)
    # Gossip is UDP, and goes on saying that all is well.
    network.drop([cluster["n2"]], [joiner], "ip protocol tcp")
    cluster.run("throttle", "off")
    wait_stalled(cluster, "n3 needs data from n2", "does not answer", via=cluster["n1"])
    network.heal()
    assert_intact(cluster, data)
    assert planned <= total(cluster.status(), "stream_sent_keys") < planned * 1.05

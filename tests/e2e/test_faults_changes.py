"""Ring changes that meet each other or a stale replica, and nodes that pause."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from fault_steps import (assert_intact, load, misread, names, outcomes, records, replicas_of,
                         total, wait_moving, wait_stalled, write)
from ringkv_cluster.polling import wait_until


@pytest.mark.parametrize("replicas", [1, 3])
def test_no_key_reads_as_missing_while_empty_nodes_join_slowly(make_cluster, replicas):
    cluster = make_cluster(3, replicas=replicas)
    data = load(cluster, 600, 500)
    cluster.run("throttle", f"{30 * replicas}kB")
    members = cluster.live
    joiners = [cluster.add(wait=False) for _ in range(3)]
    passes_while_moving = 0

    def all_joined():
        nonlocal passes_while_moving
        status = cluster.status(members[0])
        passes_while_moving += status["change"] is not None
        admitted = [node for node in joiners if "admitted" in node.log()]
        for node, level in zip([members[0], *admitted], ["quorum", "one", "quorum", "one"]):
            assert misread(node, data, level) == {}
        return status["settled"] and len(status["nodes"]) == 6

    wait_until(all_joined, "the three joins")
    assert passes_while_moving > 0
    assert_intact(cluster, data)


@pytest.mark.parametrize("role", ["leaver", "source"])
def test_writes_survive_a_replica_that_missed_them_and_at_once_hands_over(make_cluster, role):
    cluster = make_cluster(4)
    data = load(cluster)
    cluster["n4"].kill()
    data |= write(cluster["n1"], records(700, 120, version=1) | {b"key:999": None})
    # The throttle holds repair back as well, so n4 is still behind when the change begins.
    cluster.run("throttle", "1kB")
    cluster["n4"].start()
    if role == "leaver":
        cluster.run("leave", "n4", "--no-wait")
    else:
        cluster.add(wait=False)
    wait_moving(cluster)
    assert cluster.node_status("n4")["repair_received_keys"] < 400
    cluster.run("throttle", "off")
    cluster.wait_settled()
    if role == "leaver":
        assert cluster["n4"].wait_exit() == 0

    cluster["n1"].kill()
    assert misread(cluster["n2"], data) == {}
    cluster["n1"].start()
    assert_intact(cluster, data)


def test_changes_asked_for_during_a_join_queue_and_all_finish(make_cluster, make_checker):
    cluster = make_cluster(4)
    data = load(cluster, 2000)
    checker = make_checker([cluster["n1"], cluster["n3"]], data, rate=200)
    cluster.run("throttle", "1kB")
    cluster.add("n5", wait=False)
    wait_moving(cluster)
    cluster.run("reweight", "n1", 1.5, "--no-wait", via=cluster["n3"])
    cluster.run("leave", "n2", "--no-wait", via=cluster["n4"])
    cluster.add("n6", wait=False)
    wait_until(lambda: len(cluster.status()["queue"]) == 3, "three changes to wait")

    cluster.run("throttle", "off")
    assert cluster["n2"].wait_exit() == 0
    cluster.wait_settled(cluster["n6"])
    checker.verify()
    assert outcomes(cluster)[-4:] == [("join n5 with weight 1", "done"),
                                      ("reweight n1 to 1.5", "done"), ("leave n2", "done"),
                                      ("join n6 with weight 1", "done")]
    assert_intact(cluster, data | checker.contents())


def test_a_join_goes_around_a_source_that_freezes(cluster):
    data = load(cluster, 2000)
    cluster.run("throttle", "5kB")
    joiner = cluster.add(wait=False)
    wait_moving(cluster)
    cluster["n2"].freeze()
    cluster.run("throttle", "off")
    cluster.wait_settled(joiner)
    assert misread(joiner, data) == {}
    cluster["n2"].thaw()
    assert_intact(cluster, data)


def test_a_join_that_needs_a_frozen_source_says_so_and_resumes(make_cluster):
    cluster = make_cluster(3, replicas=1)
    data = load(cluster, 3000)
    planned = cluster.json("plan", "join", "n4", 1)["keys"]
    cluster.run("throttle", "5kB")
    cluster.add(wait=False)
    wait_moving(cluster)
    cluster["n2"].freeze()
    cluster.run("throttle", "off")
    # The rest of the reason changes when gossip declares n2 dead.
    wait_stalled(cluster, "n4 needs data from n2, which")
    assert "n4 needs data from n2, which" in cluster.run("status").stdout
    cluster["n2"].thaw()
    assert_intact(cluster, data)
    assert planned <= total(cluster.status(), "stream_sent_keys") < planned * 1.05


def test_a_join_is_cancelled_with_its_joiner_dead_and_loses_no_write(cluster):
    data = load(cluster)
    shares = [node["share"] for node in cluster.status()["nodes"]]
    cluster.run("throttle", "1kB")
    joiner = cluster.add(wait=False)
    wait_moving(cluster)
    data |= write(cluster["n1"], records(300, prefix="meanwhile"), "all")
    joiner.kill()
    wait_stalled(cluster, "n4", "dead", "cancel")
    cluster.run("cancel")
    assert_intact(cluster, data)
    assert outcomes(cluster)[-1] == ("join n4 with weight 1", "cancelled")
    assert [node["share"] for node in cluster.status()["nodes"]] == shares

    joiner.start(wait=False)
    assert joiner.wait_exit() == 3
    assert "join was cancelled" in joiner.log()
    assert names(cluster) == ["n1", "n2", "n3"]


def test_large_reads_that_pile_up_behind_a_pause_are_all_answered(make_cluster):
    size, readers = 8 << 20, 2  # one such value fills the queue to a peer
    cluster = make_cluster(4)
    value = bytes(size)
    write(cluster["n1"], {b"large": value}, "all")
    [outsider] = set(cluster.live) - set(replicas_of(cluster, "large"))
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_connection(
            (outsider.host, outsider.resp_port), 30)) for _ in range(readers)]
        outsider.freeze()
        for each in sockets:
            each.sendall(b"GET large\r\nQUIT\r\n")
        outsider.thaw()
        with ThreadPoolExecutor(readers) as pool:
            replies = list(pool.map(lambda each: each.makefile("rb").read(), sockets))
    expected = b"$%d\r\n%b\r\n+OK\r\n" % (size, value)
    assert [reply[:200] for reply in replies if reply != expected] == []

"""Nodes that come back: late, unwanted, elsewhere, or empty."""

import time

from fault_steps import (assert_intact, load, misread, names, records, refusal, total,
                         wait_copies, wait_logged, wait_problem, write)
from ringkv_cluster.polling import wait_until

GRACE_S = 1


def test_deletes_outlast_an_absence_beyond_the_tombstone_grace(make_cluster):
    cluster = make_cluster(3, flags=["--tombstone-grace", f"{GRACE_S}s"])
    data = load(cluster, 300)
    cluster["n3"].kill()
    data |= write(cluster["n1"], dict.fromkeys(records(200)))
    time.sleep(4 * GRACE_S)  # the absence itself; with n3 there, two graces would purge them
    assert cluster.node_status("n1")["tombstones"] == 200
    data |= write(cluster["n2"], records(50, 110, version=1))

    cluster["n3"].start()
    assert_intact(cluster, data)
    wait_until(lambda: total(cluster.status(), "tombstones") == 0, "the tombstones to be purged")
    data |= write(cluster["n3"], records(20, 120, version=2))
    cluster.run("repair")
    wait_copies(cluster, data)
    for node in cluster.live:
        assert misread(node, data, "one") == {}


def test_neither_a_removed_node_nor_one_that_slept_through_it_makes_a_ghost(make_cluster):
    # A removal waits for the nodes that take part in it. With one vnode each, those are the two
    # before the removed node and the three after it, and the seventh can sleep.
    cluster = make_cluster(7, placement="hashed", vnodes=1)
    data = load(cluster, 300)
    ring = cluster.json("ring")
    order = list(dict.fromkeys(cluster[ring["nodes"][replicas[0]]["name"]]
                               for _, replicas in ring["segments"]))
    removed, sleeper = order[0], order[4]
    awake = [node for node in order if node not in (removed, sleeper)]
    sleeper.freeze()
    cluster.remove(removed.name)
    data |= write(awake[0], records(100, 110, version=1))

    # At first the two hear only each other, and agree on the old ring.
    for node in awake:
        node.freeze()
    sleeper.thaw()
    removed.start()
    assert removed.name in names(cluster, removed)
    refusal(cluster, "put", "key:0", "ghost", "--timeout", "300ms", via=removed)
    for node in awake:
        node.thaw()

    assert removed.wait_exit() == 3
    assert "was removed from the cluster" in removed.log()
    assert_intact(cluster, data)
    for node in cluster.live:
        assert names(cluster, node) == sorted(member.name for member in order[1:])
    removed.start(wait=False)
    assert removed.wait_exit() == 3


def test_a_node_on_a_new_address_moves_no_data(make_cluster):
    cluster = make_cluster(4)
    data = load(cluster)
    before = cluster.status()
    # Routine repair may have raced the load. The counters of n1 start again with its process.
    repaired = total(before, "repair_sent_keys") - sum(
        node["repair_sent_keys"] for node in before["nodes"] if node["name"] == "n1")
    moved = cluster.restart("n1", new_address=True)
    for witness in cluster.live:
        wait_until(lambda: cluster.node_status("n1", witness)["address"] == moved.address,
                   f"{witness.name} to learn the new address")
    status = cluster.wait_settled(moved)
    assert status["epoch"] == before["epoch"]
    assert total(status, "stream_sent_keys") == 0
    assert total(status, "repair_sent_keys") == repaired
    assert misread(cluster["n2"], data, "all") == {}


def test_an_empty_folder_counts_for_no_quorum_until_it_is_rebuilt(cluster):
    data = load(cluster)
    emptied = cluster["n3"]
    cluster.run("throttle", "1kB")  # keeps n2 stale, and the new n3 nearly empty
    cluster["n2"].kill()
    data |= write(cluster["n1"], records(300, prefix="on n1 and n3"))
    emptied.wipe()
    cluster["n2"].start()
    emptied.start(wait=False)
    assert emptied.wait_exit() == 3
    assert "--replace n3" in emptied.log()

    cluster.replace("n3", wait=False)
    wait_until(lambda: cluster.status(cluster["n1"])["change"], "the replacement to begin")
    # Together, the stale n2 and the empty n3 would call these keys missing.
    cluster["n1"].kill()
    for node in cluster.live:
        refusal(cluster, "get", "on n1 and n3:299", "--timeout", "500ms", via=node)
    cluster["n1"].start()
    cluster.run("throttle", "off")
    assert_intact(cluster, data)
    cluster["n1"].kill()
    assert misread(emptied, data) == {}


def test_a_new_cluster_on_a_members_address_is_noticed(cluster, ringkv):
    data = load(cluster, 300)
    founder, peer = cluster["n1"], cluster["n2"]
    founder.wipe()
    founder.start()  # its usual command, which has --init

    wait_problem(cluster, "n1", "another cluster", peer)
    wait_logged(peer, "another cluster")
    assert "another cluster" in cluster.run("status", via=peer).stdout

    def complaint():
        """A node that a loaded machine holds up counts as silent, and so as no contradiction."""
        return ringkv("--server", f"{founder.address},{peer.address}", "get", "key:0",
                      check=False).stderr

    assert "different clusters" in wait_until(complaint, "a client to notice")
    # These are routed by the ring, which still names the founder's address.
    exported = cluster.run("scan", via=peer).data.split()
    assert sorted(exported) == sorted(data)
    for key in list(data)[:20]:
        assert cluster.run("get", key, via=peer).data == data[key]
    write(peer, records(100, prefix="later"))
    assert [(node["name"], node["keys"]) for node in cluster.status(founder)["nodes"]] == [
        ("n1", 0)]


def test_a_returning_node_catches_up_with_no_reads_and_takes_only_what_it_missed(cluster):
    data = load(cluster, 5000)
    cluster["n3"].kill()
    data |= write(cluster["n1"], records(100, 110, version=1))
    cluster.wait_dead("n3")
    cluster["n3"].start()
    wait_copies(cluster, data)
    assert 100 <= cluster.node_status("n3")["repair_received_keys"] <= 200
    assert total(cluster.status(), "repair_received_keys") < len(data) / 10
    for name in ("n1", "n2"):
        cluster[name].kill()
    assert misread(cluster["n3"], data, "one") == {}


def test_repair_returns_once_the_copies_are_equal(cluster):
    data = load(cluster, 100)
    cluster["n3"].kill()
    data |= write(cluster["n1"], records(300, prefix="missed"))
    cluster.run("throttle", "20kB")  # so that the node's own repair is not done first
    cluster["n3"].start()
    wait_until(lambda: cluster.node_status("n3", cluster["n1"])["keys"], "n3 to answer")
    cluster.run("repair", via=cluster["n1"])
    assert [node["keys"] for node in cluster.status()["nodes"]] == [len(data)] * 3

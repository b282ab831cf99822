"""Expired keys never return, whichever replica was down, and their space is reclaimed."""

from ringkv_cluster.polling import wait_until


def test_expired_keys_never_return(cluster):
    """Each node in turn sleeps through an expiry, holding the value from before it was set."""
    names = list(cluster.nodes)
    for index, sleeper in enumerate(names):
        witness, third = names[index - 1], names[index - 2]
        keys = [f"{sleeper}:{i}" for i in range(30)]
        with cluster[witness].client() as client:
            client.call("CONSISTENCY", "all")
            wait_until(lambda: client.pipeline(("SET", key, "for ever") for key in keys)
                       == ["OK"] * len(keys), "every replica to take the first values")
            client.call("CONSISTENCY", "quorum")
            cluster[sleeper].kill()
            for key in keys:
                client.call("SET", key, "brief", "PX", 200)
            wait_until(lambda: client.call("EXISTS", *keys[:15]) == 0, "keys to expire")
            # The others are seen to be gone only by a scan.
            wait_until(lambda: client.call("DBSIZE") == 0, "the other keys to expire")

        cluster[witness].kill()
        cluster.restart(sleeper)
        for name in (sleeper, third):
            with cluster[name].client() as client:
                assert client.call("KEYS", "*") == []
                assert client.get_many(keys) == [None] * len(keys)
                assert client.call("TTL", keys[0]) == -2
        cluster.restart(witness)


def test_keys_that_nobody_reads_are_reclaimed(make_cluster):
    cluster = make_cluster(flags=["--tombstone-grace", "1s"])
    with cluster.client() as client:
        client.call("SET", "stays", "v", "EX", 10000)
        replies = client.pipeline(("SET", f"k{i}", "v" * 1000, "PX", 1500) for i in range(2000))
        assert set(replies) == {"OK"}
    cluster["n3"].kill()

    def holdings(field):
        return [entry[field] for entry in cluster.status()["nodes"]]

    wait_until(lambda: holdings("keys") == [1, 1, None], "the live nodes to drop the values", 90)
    cluster.restart("n3")
    wait_until(lambda: holdings("bytes") == [len("stays" + "v")] * 3
               and holdings("tombstones") == [0] * 3, "every trace to go", 90)

"""A join survives kill -9 of any party at any point, and sends little twice."""

import pytest

from fault_steps import assert_intact, load, outcomes, total
from ringkv_cluster.polling import wait_until

# The first live member of the ring's list takes each step of a change.
VICTIMS = {"joiner": "n4", "source": "n3", "driver": "n1"}
SOURCES = 3
CRAWL_RATE = 1000  # bytes a second
HORIZON_S = 0.6
ATTEMPTS = 4


def advance(cluster, total_bytes, percent):
    """Slows the join down as it nears the goal, and returns just past it."""
    def reached():
        left_bytes = total_bytes * percent / 100 - total(cluster.status(), "stream_received_bytes")
        margin_bytes = total_bytes * min(5, 100 - percent) / 100
        rate = (left_bytes + margin_bytes) / HORIZON_S / SOURCES if left_bytes > 0 else CRAWL_RATE
        cluster.run("throttle", int(rate))
        return left_bytes <= 0

    wait_until(reached, f"{percent}% of the join")


def interrupt_a_join(make_cluster, victim, percent):
    """A loaded machine may hold this test up until the join has ended. Then it starts over."""
    for _ in range(ATTEMPTS):
        cluster = make_cluster()
        data = load(cluster, 4000, 200)
        plan = cluster.json("plan", "join", "n4", 1)
        cluster.run("throttle", CRAWL_RATE)
        cluster.add(wait=False)
        advance(cluster, plan["bytes"], percent)
        before = cluster.status()
        cluster[victim].kill()
        if total(before, "stream_received_keys") < plan["keys"] and before["change"]:
            return cluster, data, plan, before
        cluster.stop()
    pytest.fail(f"{ATTEMPTS} joins ended before the kill")


@pytest.mark.parametrize("percent", [10, 50, 99])
@pytest.mark.parametrize("victim", VICTIMS)
def test_a_join_finishes_unaided_after_a_kill(make_cluster, victim, percent):
    cluster, data, plan, before = interrupt_a_join(make_cluster, VICTIMS[victim], percent)
    cluster.run("throttle", "off")
    if victim == "driver":
        cluster.wait_settled(cluster["n4"])
    cluster[VICTIMS[victim]].start()
    assert_intact(cluster, data)
    assert outcomes(cluster)[-1] == ("join n4 with weight 1", "done")

    # A process's counters end with it.
    [lost] = [node for node in before["nodes"] if node["name"] == VICTIMS[victim]]
    after = cluster.status()
    moved = max(sum(total(after, field) + lost[field]
                    for field in (f"stream_{way}_keys", f"repair_{way}_keys"))
                for way in ("sent", "received"))
    print(f"{moved} records moved, {plan['keys']} planned")
    assert plan["keys"] <= moved < plan["keys"] * 1.05

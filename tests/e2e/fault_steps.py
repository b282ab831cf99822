"""Steps and checks that the fault tests share."""

from ringkv_cluster.polling import wait_until
from ringkv_cluster.resp import ReplyError


def records(count, size=100, prefix="key", version=0):
    return {f"{prefix}:{i}".encode(): f"{i}.{version}.".encode().ljust(size, b"-")
            for i in range(count)}


def client_at(node, level):
    client = node.client()
    client.call("CONSISTENCY", level)
    return client


def write(node, data, level="quorum"):
    """A value of None deletes. Returns `data`."""
    with client_at(node, level) as client:
        client.set_many((key, value) for key, value in data.items() if value is not None)
        replies = client.pipeline(("DEL", key) for key, value in data.items() if value is None)
    assert [reply for reply in replies if isinstance(reply, ReplyError)] == []
    return data


def load(cluster, count=1000, size=100):
    """Returns once every replica has the records."""
    return write(cluster.live[0], records(count, size), "all")


def misread(node, data, level="quorum"):
    """What the node answers, for the keys where that is not `data`."""
    with client_at(node, level) as client:
        found = client.pipeline(("GET", key) for key in data)
    return {key: value for key, value in zip(data, found) if value != data[key]}


def total(status, field):
    return sum(node[field] or 0 for node in status["nodes"])


def wait_copies(cluster, data, via=None):
    """Waits, with no read that could mend a copy, until the nodes hold N copies of `data`."""
    live = {key: value for key, value in data.items() if value is not None}
    size = sum(len(key) + len(value) for key, value in live.items())

    def complete():
        status = cluster.status(via)
        copies = min(status["replicas"], len(status["nodes"]))
        return (total(status, "keys"), total(status, "bytes")) == (copies * len(live),
                                                                   copies * size)

    wait_until(complete, f"all copies of {len(live)} keys")


def assert_intact(cluster, data):
    """The cluster settles with N copies of `data` and nothing else, and reads it back."""
    cluster.wait_settled(*cluster.live)
    wait_copies(cluster, data)
    assert misread(cluster.live[-1], data) == {}


def names(cluster, via=None):
    return sorted(node["name"] for node in cluster.status(via)["nodes"])


def outcomes(cluster):
    return [(entry["description"], entry["outcome"]) for entry in cluster.status()["history"]]


def wait_moving(cluster, via=None):
    """Returns the running change, once data has begun to move for it."""
    def moving():
        change = cluster.status(via)["change"]
        return change if change and change["bytes_done"] else None

    return wait_until(moving, "data to move")


def wait_stalled(cluster, *words, via=None):
    """Returns the reason why the running change is stalled, once it has all these words."""
    def reason():
        text = (cluster.status(via)["change"] or {}).get("stalled") or ""
        return text if text and all(word in text for word in words) else None

    return wait_until(reason, f"a stall that is explained with {words}")


def wait_problem(cluster, name, words, via=None):
    wait_until(lambda: words in (cluster.node_status(name, via)["problem"] or ""),
               f"status to say {words!r} of {name}")


def wait_logged(node, words):
    wait_until(lambda: words in node.log(), f"{node.name} to log {words!r}")


def refusal(cluster, *arguments, via=None):
    """Runs a command that must fail, and returns what it says."""
    output = cluster.run(*arguments, via=via, check=False)
    assert output.returncode == 3, output
    return output.stderr


def replicas_of(cluster, key):
    return [cluster[entry["name"]] for entry in cluster.json("locate", key)["replicas"]]

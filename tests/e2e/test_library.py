"""libringkv on live clusters, through tests/library/driver.c."""

import contextlib
import json
import signal
import subprocess

import pytest

from ringkv_cluster.polling import wait_until

OK, NOT_FOUND, WRONG_NODE = 0, 1, 10


class Driver:
    def __init__(self, process):
        self.process = process
        self.opened = self.parse(process.stdout.readline())

    @staticmethod
    def parse(line):
        status, text = line.rstrip("\n").split(" ", 1)
        return int(status), text

    def ask(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline()

    def call(self, line):
        return self.parse(self.ask(line))

    @contextlib.contextmanager
    def churning(self, what=""):
        """No read may fail or be wrong, and no write may fail for certain, while this lasts."""
        assert self.ask(f"churn {what}") == "churning\n"
        figures = {}
        yield figures
        figures.update(json.loads(self.ask("")))
        print(figures)
        assert figures["reads"] > 200
        assert figures["failed_reads"] == figures["wrong_reads"] == figures["failed_writes"] == 0


@pytest.fixture
def connect(build_dir):
    processes = []

    def start(*addresses):
        processes.append(subprocess.Popen(
            [build_dir / "tests/bin/library_driver", ",".join(addresses)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return Driver(processes[-1])

    yield start
    for process in processes:
        try:
            process.communicate(timeout=30)
        finally:
            process.kill()
        assert process.returncode == 0


def test_keys_are_shared_with_the_redis_port_and_expire(shared_cluster, connect):
    driver = connect(shared_cluster["n2"].address.replace("127.0.0.1", "localhost"))
    assert driver.call("put lasting one 0") == (OK, "")
    assert driver.call("put fleeting two 200") == (OK, "")
    with shared_cluster.client() as client:
        assert client.get(b"lasting") == b"one"
    wait_until(lambda: driver.call("get fleeting")[0] == NOT_FOUND, "the key to expire")
    assert driver.call("get lasting") == (OK, "one")


def test_wrong_addresses_are_explained(shared_cluster, make_cluster, connect):
    ours, theirs = shared_cluster["n1"], make_cluster(1)["n1"]

    def refusal():
        """A node that a loaded machine holds up counts as silent, and so as no contradiction."""
        status, text = connect(ours.address, theirs.address).opened
        return text if status == WRONG_NODE else None

    text = wait_until(refusal, "the mixed servers to be refused")
    assert ours.address in text and theirs.address in text


def test_a_client_outlives_the_node_it_first_reached(cluster, connect):
    busy, idle = connect(cluster["n1"].address), connect(cluster["n1"].address)
    with busy.churning():
        cluster["n1"].kill()
        cluster.wait_dead("n1")
    assert idle.call("put after death 0") == (OK, "")
    assert idle.call("get after") == (OK, "death")


def test_a_client_follows_the_cluster_until_no_first_node_is_left(make_cluster, connect):
    cluster = make_cluster(2, replicas=2)
    driver = connect(cluster["n1"].address)
    with driver.churning() as figures:
        for leaver in ("n1", "n2"):
            cluster.add()
            cluster.leave(leaver)
    assert figures["uncertain_writes"] == 0


def test_a_rolling_restart_leaves_no_write_uncertain(cluster, build_dir):
    """Only a load that never pauses has writes crossing a stopping node's last words."""
    command = [build_dir / "bin/ringkv", "--server", cluster.servers, "bench", "--keys", "2000",
               "--mix", "0/100", "--depth", "128", "--duration", "150s", "--timeout", "30s"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True) as bench:
        try:
            for node in cluster.live:
                wait_until(lambda: cluster.node_status(node.name)["keys"], "writes to arrive")
                node.stop()
                node.start()
                cluster.wait_settled(node)
        finally:
            bench.send_signal(signal.SIGINT)
        report = bench.communicate()[0]
    assert " 0 errors" in report, report


def test_reads_go_around_a_frozen_node(cluster, connect):
    driver = connect(cluster["n1"].address)
    with driver.churning("reads"):
        cluster["n1"].freeze()
        wait_until(lambda: not cluster["n1"].responsive, "n1 to freeze")
        cluster.wait_dead("n1")
    cluster["n1"].thaw()


def test_an_idle_client_survives_a_restart_of_every_node(cluster, connect):
    driver = connect(cluster["n1"].address)
    assert driver.call("load 100") == (OK, "")
    for node in cluster.live:
        node.kill()
    for name in cluster.nodes:
        cluster.restart(name)
    assert driver.call("put key7 again 0") == (OK, "")
    assert driver.call("get key8") == (OK, "key8")


def test_a_scan_spans_a_join_and_the_leave_of_its_node(cluster, connect):
    driver = connect(cluster["n1"].address)
    assert driver.call("load 8000") == (OK, "")
    keys = driver.ask("scan 2000").split()
    cluster.add(wait=False)
    keys += driver.ask("scan 2000").split()
    cluster.wait_settled(cluster["n4"])
    cluster.leave("n1")
    keys += driver.ask("scan 100000").split()
    assert sorted(keys) == sorted(f"key{i}" for i in range(8000))

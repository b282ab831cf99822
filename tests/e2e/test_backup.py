"""backup and restore."""

import os
import resource
import signal
import subprocess
import threading

from ringkv_cluster.polling import wait_until
from ringkv_cluster.programs import find_program


def test_five_nodes_under_load_restore_into_three(make_cluster, tmp_path):
    source = make_cluster(5)
    data = {b"key\0%d" % i: os.urandom(i % 200) for i in range(5000)}
    data[b""] = b""
    # These begin like XXH3's secret, which cancels the next eight bytes: they have one hash.
    data |= {bytes.fromhex("b8fe6c3923a44bbe") + word + bytes(16): word
             for word in (b"collides", b"namesake")}
    with source.client() as client:
        client.set_many(data.items())
        client.call("SET", "lease", "v", "PXAT", 4102444800123)
        client.set("deleted", "v")
        client.delete("deleted")

    acknowledged = []
    stopping = threading.Event()

    def write():
        with source.client() as writer:
            while not stopping.is_set():
                number = len(acknowledged)
                writer.set_many([(f"live:{number}", number), ("counter", number)])
                acknowledged.append(number)

    writing = threading.Thread(target=write)
    writing.start()
    try:
        wait_until(lambda: len(acknowledged) > 20, "some writes")
        before = len(acknowledged)
        source.run("backup", tmp_path / "all.rkv")
        assert writing.is_alive()
    finally:
        stopping.set()
        writing.join()
    source.stop()

    target = make_cluster(3)
    target.run("restore", tmp_path / "all.rkv")
    with target.client() as client:
        assert client.get_many(data) == list(data.values())
        assert client.get_many(f"live:{i}" for i in range(before)) == [
            b"%d" % i for i in range(before)]
        assert int(client.get("counter")) >= before - 1
        assert client.call("PEXPIRETIME", "lease") == 4102444800123
        assert client.get("deleted") is None


def test_a_cut_or_damaged_backup_stores_nothing(make_cluster, ringkv, tmp_path):
    source, target = make_cluster(1), make_cluster(1)
    source.run("bench", "--load-only", "--keys", 9000)  # more than restore stores in one batch
    whole = source.run("backup", "-").data
    path = tmp_path / "backup"
    for content, cause in [(whole[:-1], "cut off"), (whole[:-17], "cut off"), (b"", "cut off"),
                           (whole[:-30] + b"?" + whole[-29:], "damaged"),
                           (whole * 2, "two files"), (b"key,value\n", "ringkv import")]:
        path.write_bytes(content)
        for result in (target.run("restore", path, check=False),
                       target.run("restore", "-", stdin=content, check=False),
                       ringkv("restore", "--dry-run", path, check=False)):
            assert result.returncode == 3 and cause in result.stderr
    assert target.run("scan").stdout == ""

    assert "9,000 keys" in target.run("restore", "-", stdin=whole).stdout
    assert target.run("export").data == source.run("export").data


def test_a_failed_backup_leaves_the_earlier_one(make_cluster, tmp_path):
    cluster = make_cluster(1)
    path = tmp_path / "nightly.rkv"
    cluster.run("backup", path)
    earlier = path.read_bytes()
    cluster.run("bench", "--load-only", "--keys", 1000)

    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    result = subprocess.run([find_program("ringkv"), "--server", cluster.servers, "backup", path],
                            preexec_fn=limit_file_size, capture_output=True, timeout=60)
    assert result.returncode == 3 and b"cannot write it" in result.stderr
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == earlier


def test_the_largest_values_among_small_ones_survive(make_cluster, tmp_path):
    """Three that are fetched together are more than a backup keeps in memory."""
    cluster = make_cluster(1)
    cluster.client_flags += ["--timeout", "1m"]
    cluster.run("bench", "--load-only", "--keys", 1000, "--value-size", 1)
    large = {f"large:{i}": os.urandom(16 << 20) for i in (0, 7, 16)}  # ring neighbours
    for key, value in large.items():
        cluster.run("put", key, stdin=value)
    cluster.run("backup", tmp_path / "backup")
    for key in large:
        cluster.run("del", key)
    assert "1,003 keys" in cluster.run("restore", tmp_path / "backup").stdout
    (tmp_path / "backup").unlink()
    for key, value in large.items():
        assert cluster.run("get", key).data == value

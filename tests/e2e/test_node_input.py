"""ringkv-node's flags, config file, ports, data folder and signals, given wrongly and rightly."""

import contextlib
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from native_client import NativeClient
from ringkv_cluster.polling import wait_until

WRONG_USAGE, FAILED = 2, 3


@pytest.fixture
def refused(ringkv_node, ports, tmp_path):
    """Runs a node that must not start, and returns its exit status and what it said."""
    def run(*flags):
        output = ringkv_node("--data", tmp_path / "data", "--listen", ports.take(), *flags,
                             check=False)
        assert output.stdout == ""
        return output.returncode, output.stderr
    return run


def served(node):
    with NativeClient(node) as client:
        return client.call("put", key=b"k", value=b"v").status == "OK"


def test_help_and_the_manual_list_the_same_options(ringkv_node, source_dir):
    text = ringkv_node("--help").stdout
    shown = re.findall(r"^  (--\S+(?: [A-Z]\S*)?)  .*?(?:\((\S+)\))?$", text, re.MULTILINE)
    page = (source_dir / "docs/node.md").read_text()
    manual = re.findall(r"^\| `(--.*?)` \| (?:`(\S+)` )?\|", page, re.MULTILINE)
    assert shown == manual and len(shown) > 20
    assert "Examples:" in text
    assert re.fullmatch(r"ringkv-node \d+\.\d+\.\d+\n", ringkv_node("--version").stdout)


@pytest.mark.parametrize("flags, words", [
    ("--wieght 2", "did you mean --weight?"),
    ("--frobnicate", "--help"),
    ("n1", "unexpected argument"),
    ("--weight", "needs a value"),
    ("--name --init", "--name needs a value"),
    *[(f"--weight {weight}", "from 0.01 to 1000")
      for weight in ("0", "-1", "NaN", "inf", "1e308", "1001", "9" * 400, "1,5", "2x")],
    ("--listen localhost", "HOST:PORT"),
    ("--listen :70000", "1 to 65535"),
    ("--listen ::1:7401", "brackets"),
    ("--listen 0.0.0.0:7401", "add --advertise"),
    ("--advertise [::]:7401", "wildcard"),
    ("--resp 127.0.0:1", "four numbers"),
    ("--join :1,", "HOST:PORT"),
    ("--join :1", "one of the two"),
    ("--replace n2", "needs --join"),
    ("--name a/b", "name"),
    ("--name " + "n" * 64, "63"),
    ("--replicas 0", "1 to 7"),
    ("--replicas 8", "1 to 7"),
    ("--placement modulo", "balanced or hashed"),
    ("--placement hashed --vnodes 99999999", "--vnodes"),
    ("--tombstone-grace 5", "with its unit"),
    ("--remove-dead-after 0", "from 1ms"),
    ("--resp-consistency two", "one, quorum or all"),
    ("--max-clients 0", "at least 1"),
    ("--config /no/such/file", "No such file"),
    ("--config /", "Is a directory"),
    ("--config /dev/zero", "too large"),
], ids=lambda text: text[:24])
def test_a_wrong_flag_is_explained(refused, tmp_path, flags, words):
    status, said = refused("--name", "n1", "--init", *flags.split())
    assert status == WRONG_USAGE and words in said and said.count("\n") == 1
    assert not (tmp_path / "data").exists()


def test_missing_flags_are_named(ringkv_node, refused, tmp_path):
    output = ringkv_node(check=False)
    assert output.returncode == WRONG_USAGE and "--data DIR is required" in output.stderr
    for flags, words in [(["--name", "n1"], "--init"), (["--init"], "--name")]:
        status, said = refused(*flags)
        assert status == WRONG_USAGE and words in said
    assert not (tmp_path / "data").exists()


def test_users_text_cannot_forge_a_line(refused, tmp_path):
    for flags in (["--name", "a\n\x1b[2J"], ["--data", tmp_path / "a\n\x1b[2J"]):
        _, said = refused(*flags)
        assert "a\\x0a\\x1b[2J" in said and said.count("\n") == 1


@pytest.mark.parametrize("flag, kind", [("--listen", socket.SOCK_STREAM),
                                        ("--listen", socket.SOCK_DGRAM),
                                        ("--resp", socket.SOCK_STREAM)])
def test_a_port_in_use_leaves_nothing_behind(refused, ports, tmp_path, flag, kind):
    port = ports.take()
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", port))
        status, said = refused("--name", "n1", "--init", flag, port)
    assert status == FAILED and f"127.0.0.1:{port}" in said and "in use" in said and flag in said
    assert not (tmp_path / "data").exists()


def test_a_node_that_waits_for_its_secret_can_be_stopped(make_cluster, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    node = make_cluster(0).define(flags=[f"--secret-file={tmp_path}/pipe"])
    node.start(wait=False)
    with open(tmp_path / "pipe", "w"):  # returns once the node has opened its end
        node.signal(signal.SIGTERM)
        assert node.wait_exit() == -signal.SIGTERM


def test_a_foreign_folder_is_left_alone(refused, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/thesis.txt").write_text("mine")
    status, said = refused("--name", "n1", "--init")
    assert status == FAILED and "thesis.txt" in said
    assert os.listdir(tmp_path / "data") == ["thesis.txt"]


def test_a_data_file_that_cannot_be_read_is_named_as_the_cause(make_cluster):
    node = make_cluster(1)["n1"]
    assert served(node)
    for path in filter(Path.is_file, node.data.rglob("*")):
        os.truncate(path, 0)
    with contextlib.suppress(OSError), NativeClient(node) as client:
        client.call("scan")
    assert node.wait_exit() == -signal.SIGBUS
    node.process = None  # or the fixture would report the crash
    assert "data folder cannot be read" in node.log()


def test_a_folder_is_for_one_node(refused, make_cluster):
    node = make_cluster(1)["n1"]
    assert served(node)
    status, said = refused("--data", node.data, "--name", "n1", "--init")
    assert status == FAILED and "in use" in said
    assert node.stop() == 0
    status, said = refused("--data", node.data, "--name", "n2", "--init")
    assert status == WRONG_USAGE and "belongs to node n1" in said
    node.start()
    with NativeClient(node) as client:
        assert wait_until(lambda: client.call("get", key=b"k").value, "the key") == b"v"


def test_a_duplicate_name_is_refused(refused, make_cluster):
    node = make_cluster(1)["n1"]
    status, said = refused("--name", "n1", "--join", node.address)
    assert status == FAILED and "n1" in said and "--replace" in said
    assert served(node)


def test_a_stranger_at_a_members_address_is_named_in_the_log(make_cluster):
    cluster = make_cluster(2)
    member, stranger = cluster["n1"], cluster["n2"]
    for origin, words in [(["--join", f":{cluster.ports.take()}"], "start it with --replace"),
                          (["--init"], "belongs to another cluster")]:
        member.kill()
        stranger.wipe()
        stranger.origin = origin
        stranger.start()
        member.start()
        with NativeClient(member) as client:
            wait_until(lambda: client.call("ask_status") and words in member.log(), words)


def test_a_joiner_tries_every_seed_until_one_answers(make_cluster):
    cluster = make_cluster(0)
    founder, joiner = cluster.define(), cluster.define()
    joiner.origin = ["--join", f"{joiner.address},{joiner.resp_address},localhost:{founder.port}"]
    joiner.flags += ["--advertise", f"localhost:{joiner.port}"]
    joiner.start()
    wait_until(lambda: f"through localhost:{founder.port}: connection refused" in joiner.log(),
               "the joiner to say why it waits")
    founder.start()
    cluster.wait_settled(founder, joiner)
    assert cluster.node_status("n2", founder)["address"] == f"localhost:{joiner.port}"


def test_a_node_runs_from_a_config_file_and_flags_win(make_cluster, tmp_path):
    config = tmp_path / "node.conf"
    config.write_text("name = other\r\nmax-clients = 7\r\nvnodes = 20\r\n", encoding="utf-16")
    node = make_cluster(1, flags=["--config", str(config)])["n1"]
    assert "--vnodes has no effect with balanced placement" in node.log()
    node.signal(signal.SIGINT)
    assert node.wait_exit() == 0
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:.]{12}Z (info|warning) ", line)
               for line in node.log().splitlines())


def test_a_node_that_leaves_exits_with_0_and_one_that_was_removed_with_3(make_cluster):
    cluster = make_cluster(4, replicas=2)
    cluster.leave("n4")
    assert cluster["n4"].wait_exit() == 0
    cluster.remove("n3")
    cluster["n3"].start(wait=False)
    assert cluster["n3"].wait_exit() == FAILED
    assert re.search(r"error .*removed", cluster["n3"].log())


@pytest.mark.parametrize("log", ["closed", "broken", "full"])
def test_a_log_that_takes_nothing_does_not_stop_the_node(make_cluster, log):
    node = make_cluster(0).define()
    reader, writer = os.pipe()
    if log == "full":
        os.set_blocking(writer, False)
        os.write(writer, bytes(1 << 20))
        os.set_blocking(writer, True)
    else:
        os.close(reader)
    closing = "<&- >&- 2>&-" if log == "closed" else ""
    process = subprocess.Popen(["sh", "-c", f'exec "$@" {closing}', "sh", *node.command()],
                               stderr=writer)

    def answers():
        assert process.poll() is None
        try:
            return served(node)
        except ConnectionRefusedError:
            return False

    try:
        wait_until(answers, "the node to serve")
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
        os.close(writer)
        if log == "full":
            os.close(reader)

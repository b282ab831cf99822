"""The HTTP port: metrics, health, status, and who may ask."""

import base64
import contextlib
import http.client
import json
import re
import shutil
import socket
import ssl
import subprocess

import pytest

from http_client import add_with_http, fetch, metrics, writing
from ringkv_cluster.credentials import Credentials
from ringkv_cluster.polling import wait_until
from secured import text_of

PRIVATE_PATHS = ["/", "/live.js", "/metrics", "/status", "/ring", "/nowhere"]


@pytest.fixture(scope="module")
def pair(make_module_cluster):
    cluster = make_module_cluster(0, replicas=1)
    add_with_http(cluster)
    with cluster.client() as client:
        client.set_many((b"k%d" % i, b"v") for i in range(400))
    add_with_http(cluster, weight=3)
    return cluster


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_accepts_the_metrics(pair):
    def check(text):
        return subprocess.run(["promtool", "check", "metrics"], input=text, text=True,
                              capture_output=True, timeout=60)

    text = fetch(pair["n1"], "/metrics").text
    checked = check(text)
    assert checked.returncode == 0, checked.stderr
    assert check(text.replace("_total", "")).returncode != 0


def test_the_manual_names_every_metric(pair, source_dir):
    names = set(re.findall(r"^# TYPE (\S+)", fetch(pair["n1"], "/metrics").text, re.MULTILINE))
    manual = (source_dir / "docs/monitoring.md").read_text()
    assert len(names) > 30
    assert [name for name in names if f"`{name.removeprefix('ringkv_')}`" not in manual] == []
    assert all(name.startswith("ringkv_") for name in names)


def test_metrics_count_what_was_asked_and_moved(pair):
    node = pair["n1"]
    before = metrics(node)
    with node.client() as client:
        client.set_many([(b"counted", b"v")] * 25)
        assert client.call("GET", "absent") is None
        assert client.call("DEL", "counted") == 1
    after = metrics(node)
    grown = {series: value - before.get(series, 0) for series, value in after.items()}
    for operation, count in {"put": 25, "get": 1, "del": 1, "scan": 0}.items():
        label = f'operation="{operation}"'
        assert grown[f"ringkv_requests_total{{{label}}}"] == count
        assert grown[f'ringkv_request_duration_seconds_bucket{{{label},le="+Inf"}}'] == count
    assert grown['ringkv_request_duration_seconds_sum{operation="put"}'] > 0
    assert not any(value for series, value in grown.items() if "errors" in series)

    status = pair.node_status("n1")
    assert after["ringkv_storage_keys"] == status["keys"]
    assert after['ringkv_stream_bytes_total{direction="sent"}'] == status["stream_sent_bytes"] > 0
    assert (after["ringkv_epoch"], after["ringkv_members_alive"]) == (status["epoch"], 2)


def test_the_ring_view_agrees_with_shares_and_replicas(pair):
    key = pair.json("locate", "k1")
    view = json.loads(fetch(pair["n2"], f"/ring?at={key['position']}").text)
    owned = sum(sector["owners"].get("n2", 0) for sector in view["sectors"])
    assert owned == pair.node_status("n2")["vnodes"]
    assert view["close_up"][0]["now"] == [replica["name"] for replica in key["replicas"]]


def test_hot_keys_are_summed_over_the_nodes_and_stay_text(pair):
    odd, long = b"\x1b[2J\n\xff\\", b"x" * 100

    def hottest():
        keys = json.loads(fetch(pair["n1"], "/status").text)["hot_keys"]
        return [(key["key"], key["cut"]) for key in keys[:3]]

    expected = [("both", False), (r"\x1b[2J\x0a\xff\x5c", False), ("x" * 64, True)]
    with (writing(pair["n1"], [b"both"] * 6 + [odd] * 8),
          writing(pair["n2"], [b"both"] * 6 + [long] * 4)):
        wait_until(lambda: hottest() == expected, "the three keys to rank by their sums")
        table = pair.run("status").stdout
    assert "REQ/S" in table and re.search(r"/s  both$", table, re.MULTILINE)
    assert r"\x1b[2J\x0a\xff\x5c" in table and "x" * 64 + "..." in table


def test_the_port_only_reads(pair):
    node = pair["n1"]
    for method in ["POST", "PUT", "DELETE", "OPTIONS"]:
        refused = fetch(node, "/status", method)
        assert (refused.status, refused.getheader("Allow")) == (405, "GET, HEAD")
    head = fetch(node, "/status", "HEAD")
    assert (head.status, head.text) == (200, "")
    assert "default-src 'none'" in fetch(node, "/").getheader("Content-Security-Policy")
    assert fetch(node, "/healthz", body=b"x" * 100000).status == 200
    assert fetch(node, "/page/index.html").status == 404
    assert [fetch(node, f"/ring?at={at}").status for at in ["", "12", "g" * 16]] == [400] * 3


def test_without_a_password_only_loopback_names_are_served(pair):
    def status_for(host):
        return fetch(pair["n1"], "/status", headers={"Host": host}).status

    assert {status_for(host) for host in ["localhost", "localhost:1", "[::1]", "[::1]:80"]} == {200}
    others = ["a.example", "localhost.a.example:80", "127.0.0.1.a.example", "x" * 999]
    assert {status_for(host) for host in others} == {403}


def test_idle_connections_make_way(pair):
    node = pair["n2"]
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection((node.host, node.http_port), 20))
                for _ in range(100)]
        assert fetch(node, "/healthz").text == "ok\n"
        assert [connection.recv(1) for connection in idle[:60]] == [b""] * 60


def test_a_node_answers_for_itself_while_others_are_silent(make_cluster):
    cluster = make_cluster(0, replicas=2)
    first, second = add_with_http(cluster), add_with_http(cluster)
    second.freeze()
    with contextlib.ExitStack() as stack:
        waiting = [stack.enter_context(contextlib.closing(
            http.client.HTTPConnection(first.host, first.http_port, timeout=30))) for _ in range(3)]
        for connection in waiting:
            connection.request("GET", "/status")
        waiting[0].close()
        assert fetch(first, "/readyz").status == 200
        assert json.loads(waiting[1].getresponse().read())["nodes"][1]["keys"] is None
        second.kill()
        wait_until(lambda: metrics(first)["ringkv_members_alive"] == 1, "n2 to count as dead")
        assert cluster.run("--timeout", "300ms", "get", "k", check=False).returncode == 3
        assert metrics(first)['ringkv_request_errors_total{operation="get",status="unavailable"}']


def test_a_node_stops_cleanly_while_a_status_waits(make_cluster):
    cluster = make_cluster(0)
    first, second = add_with_http(cluster), add_with_http(cluster)
    second.freeze()
    with socket.create_connection((first.host, first.http_port), 20) as waiting:
        waiting.sendall(b"GET /status HTTP/1.0\r\n\r\n")
        assert fetch(first, "/healthz").status == 200
        assert first.stop() == 0


def test_a_node_that_has_not_joined_is_healthy_but_not_ready(make_cluster):
    cluster = make_cluster(0)
    cluster.define()
    node = add_with_http(cluster, wait=False)
    codes = [fetch(node, path).status for path in ["/healthz", "/readyz", "/status", "/ring"]]
    assert codes == [200, 503, 503, 503]
    assert metrics(node)["ringkv_members"] == 0
    cluster["n1"].start()
    wait_until(lambda: fetch(node, "/readyz").status == 200, "n2 to be ready")


def test_the_log_says_why_a_change_began_and_how_it_ended(pair):
    log = pair["n1"].log()
    assert all(re.match(r"\S+Z (debug|info|warning|error) ", line, re.IGNORECASE)
               for line in log.splitlines())
    assert re.search(r"join n2 with weight 3: begun, because \w+", log)
    assert "join n2 with weight 3: done" in log


def test_the_log_says_why_a_change_was_cancelled(make_cluster):
    cluster = make_cluster(1)
    with cluster.client() as client:
        client.set_many((b"k%d" % i, b"v" * 4000) for i in range(300))
    cluster.run("throttle", "10kB")
    cluster.add(wait=False)
    wait_until(lambda: "join n2 with weight 1: begun" in cluster["n1"].log(), "the join to begin")
    cluster.run("cancel", via=cluster["n1"])
    wait_until(lambda: re.search(r"join n2 with weight 1: cancelled, because \w+",
                                 cluster["n1"].log()), "the log to give the reason", 20)


def test_a_port_in_use_or_open_to_other_hosts_is_refused(pair, ringkv_node, ports, tmp_path):
    def start(address):
        return ringkv_node("--data", tmp_path / "data", "--name", "n", "--init", "--listen",
                           ports.take(), "--http", address, check=False)

    taken, exposed = start(pair["n1"].http_address), start(f"0.0.0.0:{ports.take()}")
    assert taken.returncode == 3 and "give another to --http" in taken.stderr
    assert exposed.returncode == 2 and "--http is open to other hosts" in exposed.stderr
    assert not (tmp_path / "data").exists()


def test_a_secured_node_wants_tls_and_a_password(make_cluster, tmp_path):
    ours = Credentials(tmp_path / "credentials")
    secret, data, admin = map(text_of, (ours.secret, ours.password, ours.admin_password))
    node = add_with_http(make_cluster(0, flags=ours.node_flags()), wait=False)
    tls = ssl.create_default_context(cafile=ours.cert)

    def ask(path, authorization=None):
        headers = {"Authorization": authorization} if authorization else {}
        return fetch(node, path, headers={"Host": "node.example", **headers}, tls=tls)

    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    wait_until(lambda: ask("/readyz").status == 200, "n1 to be ready")
    assert ask("/healthz").status == 200
    assert {ask(path).status for path in PRIVATE_PATHS} == {401}
    assert ask("/").getheader("WWW-Authenticate").startswith("Basic ")
    wrong = ["Bearer ", f"Bearer {data[:-1]}", f"Bearer {secret}", basic(""), basic("wrong"),
             "Basic !", data]
    refusals = [ask("/status", given) for given in wrong]
    assert {(each.status, each.getheader("Connection")) for each in refusals} == {(401, "close")}
    assert "a client of --http gave a wrong password" in node.log()
    for password in [data, admin]:
        for given in [f"Bearer {password}", basic(password)]:
            assert json.loads(ask("/status", given).text)["answered_by"] == "n1"
    with pytest.raises((OSError, http.client.HTTPException)):
        fetch(node, "/healthz")
    assert not any(text in node.log() for text in (secret, data, admin))

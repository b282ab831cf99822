"""Secured nodes on hosts of their own, in a network that the test makes."""

import contextlib
import os
import re
import shlex
import shutil
import socket
from pathlib import Path

import pytest

from namespaces import SUBNET
from ringkv_cluster.benchmark.ours import bench_meanwhile
from ringkv_cluster.credentials import Credentials
from ringkv_cluster.polling import wait_until
from ringkv_cluster.programs import find_program, run_program
from secured import TlsRespClient

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/operations.md").read_text().replace("10.0.0.", f"{SUBNET}.")
SYSTEMD = ROOT / "node/server/systemd"
UNIT = (SYSTEMD / "ringkv.service").read_text()
ETH_P_ALL, SO_RCVBUFFORCE = 3, 33


def commands_of(section):
    return re.search(rf"^## {section}\n.*?^```sh\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1]


class Host:
    """Runs the page's commands with /etc and /var in a folder, and stands in for systemd."""

    def __init__(self, network, cluster, credentials, origin):
        self.node = node = network.place(cluster.define())
        self._root = cluster.folder / node.name
        self._variables = {"NAME": node.name, "HOST": node.host, "ORIGIN": origin,
                           "PATH": f"{find_program('ringkv').parent}:{os.environ['PATH']}"}
        shutil.copytree(credentials, self._root / "etc/ringkv")
        (self._root / "var/lib").mkdir(parents=True)
        program, *words = shlex.split(self._relocate(re.search("ExecStart=(.*)", UNIT)[1]))
        node.port, node.resp_port = 7401, 6379
        node.command = lambda: [*node.wrapper, str(find_program(program)), *words]
        node.client = lambda timeout_s=30: TlsRespClient(node, credentials / "cert.pem",
                                                         credentials / "password", timeout_s)

    def follow(self, section):
        prelude = "chown() { :; }\nsystemd-sysusers() { :; }\n"
        prelude += commands_of("The operator's shell")
        for part in re.split(r"^(systemctl .*)\n", commands_of(section), flags=re.MULTILINE):
            if part.startswith("systemctl"):
                if part == "systemctl restart ringkv":
                    assert self.node.stop() == 0
                self.node.start(wait=False)
            elif part:
                run_program([*self.node.wrapper, "bash", "-euc", self._relocate(prelude + part)],
                            env=self._variables)

    def lose_disk(self):
        self.node.kill()
        shutil.rmtree(self._root / "var/lib/ringkv")

    def _relocate(self, text):
        return re.sub(r"(/etc|/var/lib)/ringkv", lambda path: f"{self._root}{path[0]}", text)


@pytest.mark.timeout(300)
def test_the_operations_page_loses_nothing(network, make_cluster, make_checker, tmp_path):
    run_program(["bash", "-euc", f"cd {shlex.quote(str(tmp_path))}\n" + commands_of("Credentials")])
    cluster = make_cluster(0)
    cluster.client_flags = [f"--password-file={tmp_path}/admin-password",
                            f"--tls-ca={tmp_path}/cert.pem"]
    origins = [re.search(f"`({word} = .*?)`", PAGE)[1] for word in ["init"] + ["join"] * 4]
    hosts = [Host(network, cluster, tmp_path, origin) for origin in origins]
    nodes = [host.node for host in hosts]
    for host in hosts[:4]:
        host.follow("Starting a node")
    data = {b"key:%d" % i: os.urandom(100) for i in range(5000)}
    with cluster.client() as client:
        client.set_many(data.items())
    checker = make_checker(nodes[:4], data, rate=400)

    hosts[0].follow("Growing")
    hosts[4].follow("Starting a node")
    assert cluster.node_status("n5")["keys"] > len(data) / 2
    checker.use(nodes[4])
    checker.wait_for_requests(100)

    checker.avoid(nodes[1])
    network.cut([nodes[1]], [nodes[0], *nodes[2:]])
    wait_until(lambda: not cluster.node_status("n2", nodes[0])["alive"], "n2 to be declared dead")
    checker.wait_for_requests(100)
    network.heal()
    for witness in nodes:
        wait_until(lambda: all(entry["alive"] and entry["keys"] is not None
                               for entry in cluster.status(witness)["nodes"]), "the cut to heal")
    checker.use(nodes[1])

    checker.verify()
    with bench_meanwhile(cluster, 200, "--rate", 300) as native_load:
        for host in hosts:
            # Redis clients of the node lose their connections, so each restart has a checker.
            others = [node for node in nodes if node is not host.node]
            around = make_checker(others, data, rate=400)
            host.follow("A rolling restart")
            around.wait_for_requests(50)
            around.verify()
            data |= around.contents()
    assert native_load["run"]["rate"] > 0 and native_load["run"]["errors"] == 0

    data |= checker.contents()
    hosts[2].lose_disk()
    cluster.wait_dead("n3")
    hosts[2].follow("Replacing a disk")
    hosts[0].follow("Shrinking")
    assert nodes[4].wait_exit() == 0
    with nodes[2].client() as client:
        assert client.pipeline(["GET", key] for key in data) == list(data.values())


@contextlib.contextmanager
def capture():
    """Every packet on the test's own bridge, once the block has ended."""
    packets = []
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)) as tap:
        with contextlib.suppress(PermissionError):
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        yield packets
        with contextlib.suppress(BlockingIOError):
            while True:
                packets.append(tap.recv(1 << 17, socket.MSG_DONTWAIT))


@pytest.mark.parametrize("is_secured", [True, False])
def test_only_unsecured_traffic_shows_keys_and_values(network, make_cluster, tmp_path, is_secured):
    credentials = Credentials(tmp_path / "credentials", [f"{SUBNET}.1", f"{SUBNET}.2"])
    cluster = make_cluster(0, flags=credentials.node_flags() if is_secured else ["--insecure"])
    cluster.client_flags = credentials.operator_flags(tls=is_secured)
    first, second = network.place(cluster.define()), network.place(cluster.define())
    with capture() as packets:
        first.start()
        cluster.wait_settled(first)
        cluster.run("put", "streamed-key", "streamed-value")
        second.start()
        cluster.wait_settled(second)
        with (TlsRespClient(second, credentials.cert, credentials.password) if is_secured
              else second.client()) as client:
            client.set(b"written-key", b"written-value")
        assert cluster.run("get", "written-key").stdout.strip() == "written-value"

    pair = {socket.inet_aton(first.host), socket.inet_aton(second.host)}
    between_nodes = [packet for packet in packets if {packet[26:30], packet[30:34]} == pair]
    assert len(between_nodes) > 20
    for text in (b"streamed-key", b"streamed-value", b"written-key", b"written-value"):
        for some in (packets, between_nodes):
            assert any(text in packet for packet in some) != is_secured
    password = credentials.admin_password.read_bytes().strip()
    assert any(password in packet for packet in packets) != is_secured


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = tmp_path / "ringkv.service"
    unit.write_text(UNIT.replace("=ringkv-node", f"={find_program('ringkv-node')}"))
    verdict = run_program(["systemd-analyze", "verify", "--man=no", unit])
    assert "ringkv.service" not in verdict.stderr


def test_the_example_config_names_only_known_options(ringkv_node, tmp_path):
    text = re.sub(r"^# (?!join)(\w+ =)", r"\1", (SYSTEMD / "node.conf").read_text(), flags=re.M)
    (tmp_path / "node.conf").write_text(text.replace("/etc/ringkv", str(tmp_path)))
    refused = ringkv_node("--config", tmp_path / "node.conf", check=False)
    assert "named by --password-file: No such file" in refused.stderr

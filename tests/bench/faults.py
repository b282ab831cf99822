#!/usr/bin/python3
"""What a fault costs: PYTHONPATH=cluster-scripts tests/bench/faults.py [PART...]

On three nodes with three copies:
  killed, frozen  what clients of the other two see when one is lost, and when those call it dead
  busy            whether a machine with no CPU to spare makes a member look dead
  repair          how soon, and for how much traffic, a node makes up for the writes that it missed
"""

import contextlib
import json
import os
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from ringkv_cluster.checker import Checker
from ringkv_cluster.cluster import Cluster, Document
from ringkv_cluster.command_line import Parser, count, run_main
from ringkv_cluster.node import Node
from ringkv_cluster.placement import RECORD_OVERHEAD_BYTES
from ringkv_cluster.polling import wait_until
from ringkv_cluster.units import format_size

PARTS = ["killed", "frozen", "busy", "repair"]
LOAD_KEYS = 10_000
LOAD_S = 8
FAULT_AFTER_S = 1.5
BENCH_RATE = 2000
CHECKER_RATE = 500
BUSY_LOOPS_PER_CORE = 8
MISSED_VALUE_BYTES = 101  # one more than those it replaces, so that `bytes` shows their arrival


@contextlib.contextmanager
def loaded_cluster(keys: int) -> Iterator[Cluster]:
    with Cluster() as cluster:
        for _ in range(3):
            cluster.add()
        cluster.run("bench", "--load-only", "--keys", keys, "--depth", 256)
        wait_until(lambda: all(node["keys"] == keys for node in cluster.status()["nodes"]),
                   "every copy of the load")
        yield cluster


@contextlib.contextmanager
def clients(cluster: Cluster, nodes: list[Node]) -> Iterator[None]:
    """Reads and writes for LOAD_S, and prints how that went.

    The Redis clients use only `nodes`. ringkv bench sends each request to a replica of its key, so
    it also uses a node that is about to fail, and what it has in flight there is its to recover.
    """
    with ThreadPoolExecutor(1) as pool, Checker(nodes, rate=CHECKER_RATE) as checker:
        bench = pool.submit(cluster.run, "bench", "--keys", LOAD_KEYS, "--rate", BENCH_RATE,
                            "--duration", f"{LOAD_S}s", "--json", via=nodes[0], check=False)
        yield
        run = json.loads(bench.result().data)["run"]
    checker.finish()
    longest_ms = 1000 * max(sample.latency_s for sample in checker.samples)
    print(f"  Redis ports:  {len(checker.faults)} of {len(checker.samples):,} requests failed or "
          f"were wrong; the longest took {longest_ms:.0f} ms")
    faults = run["errors"] + run["missing"] + run["wrong_values"]
    print(f"  ringkv bench: {faults} of {run['requests']:,} requests failed or were wrong; the "
          f"longest read took {run['reads']['latency_ms']['max']:.0f} ms, and the longest write "
          f"{run['writes']['latency_ms']['max']:.0f} ms")
    for text in [*(fault.text for fault in checker.faults[:1]), run["first_error"]]:
        if text:
            print(f"    {text}")


def deaths_logged(witness: Node, since_unix_s: float) -> list[float]:
    """When the node called a peer dead. Polling status would add to the load, and lag."""
    times = [datetime.fromisoformat(line.split()[0]).timestamp()
             for line in witness.log().splitlines() if "is dead; requests go around it" in line]
    return [at - since_unix_s for at in times if at >= since_unix_s]


def measure_loss(how: str) -> None:
    print(f"One of three nodes is {how}:")
    with loaded_cluster(LOAD_KEYS) as cluster:
        *others, victim = cluster.live
        with clients(cluster, others):
            time.sleep(FAULT_AFTER_S)
            lost_unix_s = time.time()
            (victim.kill if how == "killed" else victim.freeze)()
        cluster.wait_dead(victim.name)
        agreed_s = max(deaths_logged(node, lost_unix_s)[0] for node in others)
        print(f"  both others held it dead after {agreed_s:.1f} s")


def measure_busy() -> None:
    busy_loops = BUSY_LOOPS_PER_CORE * len(os.sched_getaffinity(0))
    print(f"{busy_loops} busy loops compete with the nodes for {LOAD_S} s:")
    with loaded_cluster(LOAD_KEYS) as cluster:
        began_unix_s = time.time()
        with clients(cluster, cluster.live), contextlib.ExitStack() as loops:
            for _ in range(busy_loops):
                loops.enter_context(subprocess.Popen(
                    ["timeout", str(LOAD_S), "sh", "-c", "while :; do :; done"]))
        deaths = sum(len(deaths_logged(node, began_unix_s)) for node in cluster.live)
        print(f"  a member was called dead {deaths} times")


def repair_bytes(status: Document) -> int:
    return sum(node["repair_sent_bytes"] or 0 for node in status["nodes"])


def measure_repair(keys: int, missed: int) -> None:
    print(f"A node misses {missed:,} writes among {keys:,} keys:")
    with loaded_cluster(keys) as cluster:
        absent = cluster["n3"]
        absent.kill()
        cluster.run("bench", "--load-only", "--keys", missed, "--value-size", MISSED_VALUE_BYTES)
        cluster.wait_dead(absent.name)
        before = repair_bytes(cluster.status())
        began_s = time.monotonic()
        absent.start()
        listening_s = time.monotonic() - began_s
        wait_until(lambda: len({(node["keys"], node["bytes"])
                                for node in cluster.status()["nodes"]}) == 1, "equal copies")
        equal_s = time.monotonic() - began_s
        wait_until(lambda: all(node["repair_pending"] == 0 for node in cluster.status()["nodes"]),
                   "the remaining comparisons")
        status = cluster.status()
        traffic = repair_bytes(status) - before
        full_copy = status["nodes"][0]["bytes"] + keys * RECORD_OVERHEAD_BYTES
        print(f"  equal {equal_s:.1f} s after its start, of which {listening_s:.1f} s to open its "
              f"folder, with no reads\n  all nodes sent {format_size(traffic)} for repair: "
              f"{traffic / full_copy:.1%} of a full copy's {format_size(full_copy)}")


def main() -> int:
    parser = Parser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all four by default")
    parser.add_argument("--keys", type=count("the number of keys", 1, 10**8), default=1_000_000,
                        help="for repair (default: %(default)s)")
    parser.add_argument("--missed", type=count("the number of writes", 1, 10**8), default=10_000,
                        help="for repair (default: %(default)s)")
    options = parser.parse_args()
    if not set(options.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if options.missed > options.keys:
        parser.error("--missed must be at most --keys")
    for part in options.parts or PARTS:
        if part == "repair":
            measure_repair(options.keys, options.missed)
        elif part == "busy":
            measure_busy()
        else:
            measure_loss(part)
    return 0


if __name__ == "__main__":
    run_main(main)

#!/usr/bin/python3
"""What an idle cluster costs: PYTHONPATH=cluster-scripts tests/bench/idle.py [--nodes 32]"""

import time

from ringkv_cluster.cluster import Cluster
from ringkv_cluster.command_line import Parser, count, one, run_main
from ringkv_cluster.units import format_size, parse_node_count

CALM_DOWN_S = 10  # for gossip about the joins to die out


def main() -> int:
    parser = Parser(description=__doc__)
    parser.add_argument("--nodes", type=one(parse_node_count), default=32)
    parser.add_argument("--seconds", type=count("the number of seconds", 1, 3600), default=30)
    options = parser.parse_args()
    with Cluster(timeout_s=600) as cluster:
        began_s = time.monotonic()
        nodes = [cluster.define() for _ in range(options.nodes)]
        for node in nodes:
            node.start(wait=False)
        cluster.wait_settled(*nodes)
        print(f"{len(nodes)} nodes, started at once, formed in {time.monotonic() - began_s:.1f} s")

        time.sleep(CALM_DOWN_S)
        processes = [node.process for node in nodes if node.process]
        before_s = sum(process.cpu_seconds() for process in processes)
        time.sleep(options.seconds)
        used_s = sum(process.cpu_seconds() for process in processes) - before_s
        memory = sum(process.memory_bytes() for process in processes) / len(processes)
        print(f"idle for {options.seconds:g} s, they used {used_s / options.seconds:.2%} of a core "
              f"together, and {format_size(memory)} of private memory each")
    return 0


if __name__ == "__main__":
    run_main(main)

"""cluster-scripts/benchmark: ringkv beside Redis Cluster, and beside itself."""

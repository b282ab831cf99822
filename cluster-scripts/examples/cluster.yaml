# Five unequal machines on a classic hashed ring.
cluster_config:
  physical_nodes: 5
  vnodes_per_node: 150
  replication_factor: 3

nodes:
  large:
    capacity_weight: 2.0
    vnodes: 300
  medium-a:
    capacity_weight: 1.5
  medium-b:
    capacity_weight: 1.5
  standard:
    capacity_weight: 1.0
  small:
    capacity_weight: 0.5
    vnodes: 75

# For measure; `cluster up` takes no notice of them.
steps:
  - join extra 1.5
  - leave small

ringkv_test(test_gossip SOURCES test_gossip.c swarm.c LIBRARIES ringkv_gossip)
ringkv_test(test_gossip_scale SOURCES test_scale.c swarm.c LIBRARIES ringkv_gossip)
ringkv_fuzzer(fuzz_gossip SOURCES fuzz_gossip.c LIBRARIES ringkv_gossip RUNS 20000)

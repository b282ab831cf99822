ringkv_test(test_gossip SOURCES test_gossip.c swarm.c LIBRARIES ringkv_gossip)
if(NOT RINGKV_SANITIZE) # a million member entries are slow there, and reach no other code
    ringkv_test(test_gossip_scale SOURCES test_scale.c swarm.c LIBRARIES ringkv_gossip)
endif()
ringkv_fuzzer(fuzz_gossip SOURCES fuzz_gossip.c LIBRARIES ringkv_gossip RUNS 20000)

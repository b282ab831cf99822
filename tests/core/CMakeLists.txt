ringkv_test(test_moves SOURCES test_moves.c LIBRARIES ringkv_core)
ringkv_test(test_commands SOURCES test_commands.c LIBRARIES ringkv_core)
ringkv_fuzzer(fuzz_cluster SOURCES fuzz_cluster.c LIBRARIES ringkv_core RUNS 20000)
ringkv_fuzzer(fuzz_batch SOURCES fuzz_batch.c LIBRARIES ringkv_core)

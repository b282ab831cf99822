ringkv_test(test_node_options SOURCES test_options.c LIBRARIES ringkv_node_options)
ringkv_test(test_node_log SOURCES test_log.c LIBRARIES ringkv_node_options)
ringkv_fuzzer(fuzz_node_config SOURCES fuzz_config.c LIBRARIES ringkv_node_options
              RUNS 20000 OPTIONS -max_len=400)

ringkv_test(test_node_options SOURCES test_options.c LIBRARIES ringkv_node_options)
ringkv_test(test_node_log SOURCES test_log.c LIBRARIES ringkv_node_options)
ringkv_fuzzer(fuzz_node_config SOURCES fuzz_config.c LIBRARIES ringkv_node_options
              RUNS 20000 OPTIONS -max_len=400)
ringkv_test(test_node_envelope SOURCES test_envelope.c LIBRARIES ringkv_node_envelope)
ringkv_fuzzer(fuzz_node_envelope SOURCES fuzz_envelope.c LIBRARIES ringkv_node_envelope
              RUNS 2000 OPTIONS -max_len=128 -len_control=0)
ringkv_test(test_node_links SOURCES test_links.c ../wire/rig.c ../../node/server/links.c
            LIBRARIES ringkv_wire)

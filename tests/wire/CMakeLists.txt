ringkv_test(test_wire_codec SOURCES test_codec.c LIBRARIES ringkv_wire)
ringkv_test(test_wire_text SOURCES test_text.c LIBRARIES ringkv_wire)
ringkv_test(test_wire_secret SOURCES test_secret.c LIBRARIES ringkv_wire)
ringkv_test(test_wire_conn SOURCES test_conn.c rig.c LIBRARIES ringkv_wire)
ringkv_test(test_wire_budget SOURCES test_budget.c rig.c LIBRARIES ringkv_wire)
ringkv_test(test_wire_tls SOURCES test_tls.c rig.c LIBRARIES ringkv_wire)

ringkv_fuzzer(fuzz_wire_frame SOURCES fuzz_frame.c LIBRARIES ringkv_wire
              RUNS 150000 OPTIONS -max_len=256 -malloc_limit_mb=64)
ringkv_fuzzer(fuzz_wire_address SOURCES fuzz_address.c LIBRARIES ringkv_wire OPTIONS -max_len=600)
ringkv_fuzzer(fuzz_wire_units SOURCES fuzz_units.c LIBRARIES ringkv_wire OPTIONS -max_len=48)

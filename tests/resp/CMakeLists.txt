ringkv_test(test_resp_parser SOURCES test_parser.c transcript.c LIBRARIES ringkv_resp_syntax)
ringkv_test(test_resp_glob SOURCES test_glob.c plain_glob.c LIBRARIES ringkv_resp_syntax)
# harness.c defines the core's functions, so the linker takes nothing from the real core.
ringkv_test(test_resp_replies SOURCES test_replies.c harness.c LIBRARIES ringkv_resp ringkv_ring)
ringkv_test(test_resp_windows SOURCES test_windows.c harness.c LIBRARIES ringkv_resp ringkv_ring)

ringkv_fuzzer(fuzz_resp_parser SOURCES fuzz_parser.c transcript.c LIBRARIES ringkv_resp_syntax
              RUNS 100000 OPTIONS -max_len=256 -dict=${CMAKE_CURRENT_SOURCE_DIR}/resp.dict)
ringkv_fuzzer(fuzz_resp_glob SOURCES fuzz_glob.c plain_glob.c LIBRARIES ringkv_resp_syntax
              RUNS 50000 OPTIONS -max_len=200)

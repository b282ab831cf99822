foreach(name bounds damage faults folder model replay view)
    ringkv_test(test_storage_${name} SOURCES test_${name}.c fixture.c LIBRARIES ringkv_storage)
endforeach()
ringkv_test(test_storage_crash SOURCES test_crash.c fixture.c steps.c LIBRARIES ringkv_storage)
ringkv_test(test_storage_power SOURCES test_power.c fixture.c frail_disk.c steps.c
            LIBRARIES ringkv_storage)
ringkv_fuzzer(fuzz_journal SOURCES fuzz_journal.c LIBRARIES ringkv_storage RUNS 30000
              OPTIONS -max_len=256)

if(RINGKV_TESTS)
    add_executable(bench_storage bench_storage.c)
    target_link_libraries(bench_storage PRIVATE ringkv_storage)
endif()

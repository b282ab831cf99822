# Everything but main(), so that the tests can link it.
add_library(ringkv_command STATIC
    bench/bench.c bench/driver.c bench/histogram.c bench/tally.c bench/workload.c
    backup.c changes.c cluster.c command.c connect.c document.c dump.c help.c import_export.c
    input.c keys.c load.c output.c progress.c segments.c table.c views.c watch.c)
target_link_libraries(ringkv_command PUBLIC ringkv_client ringkv_files ringkv_ring ringkv_wire
                      PkgConfig::JANSSON PkgConfig::LIBUV m)

add_executable(ringkv-cli main.c)
target_link_libraries(ringkv-cli PRIVATE ringkv_command ringkv_lab)
set_target_properties(ringkv-cli PROPERTIES OUTPUT_NAME ringkv)

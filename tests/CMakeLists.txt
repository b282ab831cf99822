# Each folder here with a CMakeLists.txt is a suite of C tests. docs/testing.md says how to run them.

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

if(RINGKV_TESTS)
    pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
endif()
add_custom_target(fuzzers)

# ringkv_test(NAME SOURCES file... LIBRARIES target...): a cmocka program that ctest runs.
function(ringkv_test name)
    cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
    if(NOT RINGKV_TESTS)
        return()
    endif()
    add_executable(${name} ${ARG_SOURCES})
    target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} PkgConfig::CMOCKA)
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT 300)
endfunction()

# ringkv_fuzzer(NAME SOURCES file... LIBRARIES target... [RUNS count] [OPTIONS flag...]): a
# libFuzzer program, which ctest runs briefly from a fixed seed. Other builds only compile it, so
# that warnings and clang-tidy cover it.
function(ringkv_fuzzer name)
    cmake_parse_arguments(ARG "" "RUNS" "SOURCES;LIBRARIES;OPTIONS" ${ARGN})
    if(NOT RINGKV_FUZZ)
        add_library(${name} OBJECT ${ARG_SOURCES})
        target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES})
        return()
    endif()
    if(NOT ARG_RUNS)
        set(ARG_RUNS 50000)
    endif()
    add_executable(${name} ${ARG_SOURCES})
    target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    add_dependencies(fuzzers ${name})
    add_test(NAME ${name} COMMAND ${name} -seed=1 -runs=${ARG_RUNS} ${ARG_OPTIONS})
    set_tests_properties(${name} PROPERTIES TIMEOUT 120)
endfunction()

file(GLOB suites CONFIGURE_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/*/CMakeLists.txt)
foreach(suite ${suites})
    get_filename_component(folder ${suite} DIRECTORY)
    add_subdirectory(${folder})
endforeach()

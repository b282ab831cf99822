foreach(name model)
    ringkv_test(test_storage_${name} SOURCES test_${name}.c fixture.c LIBRARIES ringkv_storage)
endforeach()

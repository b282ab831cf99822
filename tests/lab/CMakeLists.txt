ringkv_test(test_lab SOURCES test_algorithms.c LIBRARIES ringkv_lab)

foreach(topic bench watch)
    ringkv_test(test_cli_${topic} SOURCES test_${topic}.c LIBRARIES ringkv_command)
endforeach()

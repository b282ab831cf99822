foreach(topic bench watch)
    ringkv_test(test_cli_${topic} SOURCES test_${topic}.c LIBRARIES ringkv_command)
endforeach()
ringkv_test(test_cli_driver SOURCES test_driver.c LIBRARIES ringkv_command library_fixture)

add_library(ringkv_files STATIC fault.c line_reader.c text.c)
target_link_libraries(ringkv_files PUBLIC ringkv_wire)

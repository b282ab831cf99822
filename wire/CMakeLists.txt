add_library(ringkv_wire STATIC address.c buffer.c codec.c frame.c units.c)
target_link_libraries(ringkv_wire PUBLIC PkgConfig::LIBUV PRIVATE PkgConfig::MSGPACK)

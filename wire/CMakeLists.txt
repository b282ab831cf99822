add_library(ringkv_wire STATIC
            address.c buffer.c codec.c frame.c secret.c text.c units.c
            conn.c conn_budget.c conn_group.c conn_open.c lookup.c socket.c
            tls.c tls_stream.c)
target_link_libraries(ringkv_wire PUBLIC PkgConfig::LIBUV PRIVATE PkgConfig::MSGPACK PkgConfig::OPENSSL)

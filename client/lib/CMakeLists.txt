add_library(ringkv_client_objects OBJECT
            arena.c argument.c blocking.c cluster.c dispatch.c handle.c keys.c link.c reply.c
            request.c route.c scan.c sentence.c)
target_link_libraries(ringkv_client_objects PRIVATE ringkv_ring ringkv_wire)
# ringkv.h names ringkv_status.h as it is installed: beside itself.
target_include_directories(ringkv_client_objects PRIVATE ${PROJECT_SOURCE_DIR}/ring)
set(objects $<TARGET_OBJECTS:ringkv_client_objects>)

# For the project's own programs, which use ring/ and wire/ beside it.
add_library(ringkv_client STATIC ${objects})
target_link_libraries(ringkv_client PRIVATE ringkv_ring ringkv_wire)
target_include_directories(ringkv_client INTERFACE ${PROJECT_SOURCE_DIR}/ring)

# libringkv.so
add_library(ringkv_shared SHARED ${objects})
target_link_libraries(ringkv_shared PRIVATE ringkv_ring ringkv_wire)
target_link_options(ringkv_shared PRIVATE
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(ringkv_shared PROPERTIES EXPORT_NAME ringkv VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}
                      LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)

# libringkv.a is one object, in which names such as buffer_free are local and so cannot clash with
# a program's own. libringkv-ring also defines ringkv_status_text, hence weak.
add_custom_command(
    OUTPUT ringkv.o
    COMMAND ${CMAKE_LINKER} -r -o merged.o ${objects} $<TARGET_FILE:ringkv_wire>
            $<TARGET_FILE:ringkv_ring>
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=ringkv_*
            --weaken-symbol=ringkv_status_text merged.o ringkv.o
    BYPRODUCTS merged.o
    DEPENDS ringkv_client_objects ${objects} ringkv_wire ringkv_ring
    COMMAND_EXPAND_LISTS VERBATIM)
add_library(ringkv_static STATIC ${CMAKE_CURRENT_BINARY_DIR}/ringkv.o)
target_link_libraries(ringkv_static INTERFACE ${LIBUV_LINK_LIBRARIES} ${MSGPACK_LINK_LIBRARIES}
                      ${OPENSSL_LINK_LIBRARIES} ${XXHASH_LINK_LIBRARIES} m)
set_target_properties(ringkv_static PROPERTIES EXPORT_NAME static LINKER_LANGUAGE C)

foreach(library ringkv_shared ringkv_static)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME ringkv)
    target_include_directories(${library} INTERFACE
                               $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>
                               $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/ring>
                               $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()

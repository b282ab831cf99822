# ringkv_sealed_library(NAME OBJECTS target ARCHIVES target...): a static library for installing.
#
# It holds one object, merged from an object library and from what that needs of the archives. Only
# names that begin with ringkv_ stay global in it, so ring_free or buffer_free cannot clash with a
# program's own. Both installed libraries define ringkv_status_text, so that one is weak.
#
# objcopy cannot hide names in code that is kept for link-time optimisation, so the inputs must be
# built without it.
function(ringkv_sealed_library name)
    cmake_parse_arguments(ARG "" "OBJECTS" "ARCHIVES" ${ARGN})
    set(inputs $<TARGET_OBJECTS:${ARG_OBJECTS}>)
    foreach(archive ${ARG_ARCHIVES})
        list(APPEND inputs $<TARGET_FILE:${archive}>)
    endforeach()
    set(sealed ${CMAKE_CURRENT_BINARY_DIR}/${name}.o)
    add_custom_command(
        OUTPUT ${sealed}
        COMMAND ${CMAKE_LINKER} -r -u ringkv_status_text -o ${name}-merged.o ${inputs}
        COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=ringkv_*
                --weaken-symbol=ringkv_status_text ${name}-merged.o ${sealed}
        BYPRODUCTS ${name}-merged.o
        DEPENDS ${ARG_OBJECTS} $<TARGET_OBJECTS:${ARG_OBJECTS}> ${ARG_ARCHIVES}
        COMMAND_EXPAND_LISTS VERBATIM)
    add_library(${name} STATIC ${sealed})
    set_target_properties(${name} PROPERTIES LINKER_LANGUAGE C)
endfunction()

# cmake -DNM=... -DLIBRARY=... -DHEADER=... -P symbols.cmake
# The library must define exactly the functions that its header declares, and must not call any
# that prints, exits or changes how a signal is handled.

cmake_minimum_required(VERSION 3.21)

function(list_symbols which out)
    if(LIBRARY MATCHES "[.]so")
        list(APPEND which --dynamic)
    endif()
    execute_process(COMMAND ${NM} --extern-only --format=posix ${which} ${LIBRARY}
                    OUTPUT_VARIABLE listing COMMAND_ERROR_IS_FATAL ANY)
    string(REGEX MATCHALL "[^\n ]+ [A-Za-z] " symbols "${listing}")
    list(TRANSFORM symbols REPLACE "[@ ].*" "")
    list(SORT symbols)
    set(${out} ${symbols} PARENT_SCOPE)
endfunction()

file(READ ${HEADER} header)
string(REGEX MATCHALL "RINGKV_API[^(]+" declared "${header}")
list(TRANSFORM declared REPLACE ".*[ *\n]" "")
list(APPEND declared ringkv_status_text)
list(SORT declared)

list_symbols(--defined-only defined)
if(NOT defined STREQUAL declared)
    message(FATAL_ERROR "${LIBRARY} defines\n${defined}\nbut the header declares\n${declared}")
endif()

list_symbols(--undefined-only used)
list(FILTER used INCLUDE REGEX
     "^_*(v?f?printf(_chk)?|f?puts|perror|stdout|stderr|exit|signal|sigaction|sysv_signal)$")
if(used)
    message(FATAL_ERROR "${LIBRARY} uses ${used}")
endif()

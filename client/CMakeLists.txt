foreach(folder lib files lab cli)
    add_subdirectory(${folder})
endforeach()

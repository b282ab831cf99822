# Installs the scripts with their package under share/, and a launcher for each on PATH.

set(scripts_dir ${CMAKE_INSTALL_DATADIR}/ringkv/cluster-scripts)
install(DIRECTORY ringkv_cluster examples DESTINATION ${scripts_dir}
        PATTERN __pycache__ EXCLUDE)

# Relative, so that the installed tree works under any prefix.
file(RELATIVE_PATH scripts_from_bin ${CMAKE_INSTALL_FULL_BINDIR}
     ${CMAKE_INSTALL_FULL_DATADIR}/ringkv/cluster-scripts)
foreach(script cluster measure)
    configure_file(launcher.in ringkv-${script} @ONLY)
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/ringkv-${script} TYPE BIN)
endforeach()

# The build tree holds an importable gnuradio.isac: links to the sources, so that an edit needs no
# rebuild, and one extension module for each file in bindings/.
set(package ${PROJECT_BINARY_DIR}/site/gnuradio/isac)
file(MAKE_DIRECTORY ${package}/bindings)

file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
     *.py */__init__.py bindings/*.py)
foreach(entry ${entries})
    if(NOT entry MATCHES "^bindings/")
        string(REPLACE "/__init__.py" "" entry ${entry})
    endif()
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${package}/${entry} SYMBOLIC)
endforeach()

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
foreach(source ${bindings})
    get_filename_component(name ${source} NAME_WE)
    pybind11_add_module(${name} NO_EXTRAS ${source})
    target_link_libraries(${name} PRIVATE kernels_baseline)
    target_compile_options(${name} PRIVATE -O1) # glue only: halves the time to build
    set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package}/bindings
                                             INSTALL_RPATH $ORIGIN/baseline)
    install(TARGETS ${name} DESTINATION ${ISAC_PACKAGE_DIR}/bindings)
endforeach()

install(DIRECTORY ./ DESTINATION ${ISAC_PACKAGE_DIR}
        FILES_MATCHING PATTERN "*.py" PATTERN "*.pyi" PATTERN "__pycache__" EXCLUDE)

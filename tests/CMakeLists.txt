execute_process(COMMAND ${Python_EXECUTABLE} -c "import hypothesis, pytest"
                RESULT_VARIABLE cannot_test ERROR_QUIET)
if(cannot_test)
    message(STATUS "To run the tests, install pytest and hypothesis for ${Python_EXECUTABLE}: "
                   "apt-get install python3-pytest python3-hypothesis")
endif()

set(environment "PYTHONPATH=${PROJECT_BINARY_DIR}/site" "GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
if(DEFINED ENV{PYTHONPATH}) # GNU Radio itself may be found only through it
    list(TRANSFORM environment APPEND ":$ENV{PYTHONPATH}" AT 0)
endif()

file(GLOB tests CONFIGURE_DEPENDS qa_*.py)
foreach(test ${tests})
    get_filename_component(name ${test} NAME_WE)
    add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} -m pytest -q ${test})
    set_tests_properties(${name} PROPERTIES
        TIMEOUT 400
        SKIP_RETURN_CODE 5 # pytest collected nothing: the file needs an optional library
        ENVIRONMENT "${environment}")
endforeach()

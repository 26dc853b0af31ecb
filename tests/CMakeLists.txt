file(GLOB tests CONFIGURE_DEPENDS qa_*.py)
foreach(test ${tests})
    get_filename_component(name ${test} NAME_WE)
    add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} -m pytest -q ${test})
    set_tests_properties(${name} PROPERTIES
        TIMEOUT 400
        SKIP_RETURN_CODE 5 # pytest collected nothing: the file needs an optional library
        ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/site:$ENV{PYTHONPATH}")
endforeach()

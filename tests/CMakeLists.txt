execute_process(COMMAND ${Python_EXECUTABLE} -c "import hypothesis, pytest"
                RESULT_VARIABLE cannot_test ERROR_QUIET)
if(cannot_test)
    message(STATUS "To run the tests, install pytest and hypothesis for ${Python_EXECUTABLE}: "
                   "apt-get install python3-pytest python3-hypothesis")
endif()

# The stand-in for a USRP, which the first test that needs it builds. UHD loads every file in a
# folder, so it has one of its own.
find_package(PkgConfig REQUIRED)
pkg_check_modules(UHD QUIET uhd)
# Its pkg-config file also names Boost's libraries, which may be absent and are not needed.
find_library(UHD_LIBRARY uhd HINTS ${UHD_LIBRARY_DIRS})
find_path(BOOST_HEADERS boost/config.hpp HINTS ${UHD_INCLUDE_DIRS})
if(UHD_FOUND AND BOOST_HEADERS)
    file(GLOB plugin_sources CONFIGURE_DEPENDS uhd_plugin/*.cc)
    add_library(test_usrp MODULE EXCLUDE_FROM_ALL ${plugin_sources})
    target_include_directories(test_usrp SYSTEM PRIVATE ${UHD_INCLUDE_DIRS} ${BOOST_HEADERS})
    target_link_libraries(test_usrp PRIVATE ${UHD_LIBRARY})
    target_compile_options(test_usrp PRIVATE -fopenmp-simd -fno-math-errno -fno-trapping-math
                                             $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
    set_source_files_properties(uhd_plugin/device.cc PROPERTIES COMPILE_OPTIONS -O0) # glue only
    set_target_properties(test_usrp PROPERTIES UNITY_BUILD ON
                          LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/uhd_modules)
else()
    message(STATUS "To test the USRP flowgraphs, install UHD's and Boost's headers: "
                   "apt-get install libuhd-dev libboost-dev")
endif()

set(environment "PYTHONPATH=${PROJECT_BINARY_DIR}/site" "GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
if(DEFINED ENV{PYTHONPATH}) # GNU Radio itself may be found only through it
    list(TRANSFORM environment APPEND ":$ENV{PYTHONPATH}" AT 0)
endif()
# The tests start hundreds of interpreters. These share their compiled modules, start no threads for
# small matrices, and keep the memory that they free, which the system would have to clear again.
list(APPEND environment PYTHONDONTWRITEBYTECODE= "PYTHONPYCACHEPREFIX=${PROJECT_BINARY_DIR}/pycache"
     OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=1073741824)

# ctest counts a file as passed whatever pytest skips in it, so its last lines name those tests.
set(skips ${PROJECT_BINARY_DIR}/skipped.txt)
file(WRITE ${PROJECT_BINARY_DIR}/CTestCustom.cmake "
set(CTEST_CUSTOM_PRE_TEST [[cp /dev/null \"${skips}\"]])
set(CTEST_CUSTOM_POST_TEST [[sort \"${skips}\"]])
")

file(GLOB tests CONFIGURE_DEPENDS qa_*.py)
foreach(test ${tests})
    get_filename_component(name ${test} NAME_WE)
    add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} -m pytest -q --skips-to=${skips} ${test})
    set_tests_properties(${name} PROPERTIES
        TIMEOUT 400
        SKIP_RETURN_CODE 5 # pytest collected nothing: the file needs an optional library
        ENVIRONMENT "${environment}")
endforeach()

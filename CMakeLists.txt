cmake_minimum_required(VERSION 3.18)
project(gr-isac LANGUAGES CXX)

option(ISAC_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_compile_options(-Wall -Wextra -Wshadow $<$<BOOL:${ISAC_WERROR}>:-Werror>)

include(cmake/Interpreter.cmake)
include(cmake/Destinations.cmake)

add_subdirectory(lib)
add_subdirectory(python/isac)

install(DIRECTORY grc/ DESTINATION ${ISAC_BLOCKS_DIR})
install(DIRECTORY apps/ DESTINATION ${ISAC_EXAMPLES_DIR} FILES_MATCHING REGEX "\\.grc$|/notebooks/.*\\.py$")

if(NOT SKBUILD) # for a wheel, pip makes the launcher and uninstalls
    include(cmake/Launcher.cmake)
    add_custom_target(uninstall
        COMMAND ${CMAKE_COMMAND} -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt
                -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake
        VERBATIM)
    enable_testing()
    add_subdirectory(tests)
endif()

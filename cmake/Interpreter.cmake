# Finds the Python that has GNU Radio, which need not be the first on PATH, and pybind11 for it.
# -DPython_EXECUTABLE=... overrides the search.

if(NOT Python_EXECUTABLE)
    execute_process(
        COMMAND sh ${CMAKE_CURRENT_LIST_DIR}/find-python
        OUTPUT_VARIABLE interpreter
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT interpreter)
        message(FATAL_ERROR "No python3 on PATH can import GNU Radio. Install GNU Radio 3.10, "
                            "or name its interpreter with -DPython_EXECUTABLE=...")
    endif()
    set(Python_EXECUTABLE ${interpreter} CACHE FILEPATH "The Python that has GNU Radio")
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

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

# Sets a variable to what the interpreter prints, or to nothing if the code fails.
function(ask_python variable code)
    execute_process(COMMAND ${Python_EXECUTABLE} -c "${code}"
                    OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${answer}" PARENT_SCOPE)
endfunction()

# A conda environment has its own FFTW and UHD, and those are the ones that GNU Radio loads.
ask_python(python_prefix "import sys; print(sys.base_prefix)")
if(EXISTS "${python_prefix}/conda-meta")
    list(APPEND CMAKE_PREFIX_PATH "${python_prefix}")
endif()

# An older pybind11 compiles, but misreads the item size of NumPy 2's arrays.
ask_python(numpy_version "import numpy; print(numpy.__version__)")
ask_python(own_pybind11 "import pybind11; print(pybind11.get_cmake_dir())")
if(numpy_version VERSION_GREATER_EQUAL 2)
    find_package(pybind11 2.12 CONFIG QUIET HINTS ${own_pybind11})
    if(NOT pybind11_FOUND)
        message(FATAL_ERROR "NumPy ${numpy_version} needs pybind11 2.12 or later, or the kernels "
                            "give wrong numbers. Run: ${Python_EXECUTABLE} -m pip install -U pybind11")
    endif()
else()
    find_package(pybind11 CONFIG REQUIRED HINTS ${own_pybind11})
endif()

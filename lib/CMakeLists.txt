find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
# GCC would merge the passes of neighbouring taps, and then fail to vectorise them.
file(GLOB filters CONFIGURE_DEPENDS simulation/*.cc)
set_source_files_properties(${filters} PROPERTIES
                            COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)
# Its certificate is a small difference of large terms, which must round alike wherever they occur.
set_source_files_properties(allocation/water_filling.cc PROPERTIES COMPILE_OPTIONS -ffp-contract=off
                                                                   SKIP_PRECOMPILE_HEADERS ON)

# The whole library for one instruction set, in a folder of that name. All have one file name, so
# the bindings use whichever bindings/__init__.py has loaded.
function(add_kernels instruction_set)
    set(target kernels_${instruction_set})
    add_library(${target} SHARED ${sources})
    target_include_directories(${target} PUBLIC ${PROJECT_SOURCE_DIR}/include PRIVATE .)
    target_link_libraries(${target} PRIVATE ${FFTW_THREADS} PkgConfig::FFTW Threads::Threads)
    target_precompile_headers(${target} PRIVATE <algorithm> <complex> <functional> <memory> <vector>)
    # Lets loops vectorise without -ffast-math, which would lose NaNs. The complex product then
    # skips its rescue of infinities, and `omp simd` needs no OpenMP runtime.
    target_compile_options(${target} PRIVATE ${ARGN} -fopenmp-simd -fno-math-errno -fno-trapping-math
                           -fno-semantic-interposition $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
    # Clang warns of each `omp simd` loop that it leaves scalar.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:Clang>:-Wno-pass-failed>)
    set_target_properties(${target} PROPERTIES
        OUTPUT_NAME isac_kernels
        CXX_VISIBILITY_PRESET default
        VISIBILITY_INLINES_HIDDEN ON
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/site/gnuradio/isac/bindings/${instruction_set})
    install(TARGETS ${target} DESTINATION ${ISAC_PACKAGE_DIR}/bindings/${instruction_set})
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
    add_kernels(avx2 -mavx2 -mfma)
    add_kernels(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma)
endif()

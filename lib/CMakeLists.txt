find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(isac_kernels STATIC ${sources})
target_include_directories(isac_kernels PUBLIC ${PROJECT_SOURCE_DIR}/include PRIVATE .)
target_link_libraries(isac_kernels PRIVATE ${FFTW_THREADS} PkgConfig::FFTW Threads::Threads)
# Lets loops vectorise without -ffast-math, which would lose NaNs. The complex product then skips
# its rescue of infinities, and `omp simd` needs no OpenMP runtime.
target_compile_options(isac_kernels PRIVATE -fopenmp-simd -fno-math-errno -fno-trapping-math
                                            $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
# GCC would merge the passes of neighbouring taps, and then fail to vectorise them.
file(GLOB filters CONFIGURE_DEPENDS simulation/*.cc)
set_source_files_properties(${filters} PROPERTIES
                            COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)

# Where the installed files go, relative to the prefix. -DGR_PYTHON_DIR=... overrides the folder
# that gets gnuradio/isac, as in other out-of-tree modules.

if(SKBUILD) # a wheel: its root is site-packages, and its data folder is the environment's prefix
    set(GR_PYTHON_DIR .)
    set(share ${SKBUILD_DATA_DIR}/share)
else()
    set(share share)
endif()

if(NOT GR_PYTHON_DIR)
    # A folder under the prefix that Python searches anyway, or else the usual one.
    execute_process(
        COMMAND ${Python_EXECUTABLE} -c [[
import os, site, sys, sysconfig
prefix = os.path.abspath(sys.argv[1])
searched = [path for path in site.getsitepackages() if path.startswith(os.path.join(prefix, "lib"))]
fallback = sysconfig.get_path("platlib", "posix_prefix", {"platbase": prefix})
print(os.path.relpath(searched[0] if searched else fallback, prefix), end="")
]] ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR)
endif()

set(ISAC_PACKAGE_DIR ${GR_PYTHON_DIR}/gnuradio/isac)
set(ISAC_BLOCKS_DIR ${share}/gnuradio/grc/blocks)
set(ISAC_EXAMPLES_DIR ${share}/gnuradio/examples/isac)

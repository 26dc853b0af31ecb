# Where the installed files go, relative to the prefix.

execute_process(
    COMMAND ${Python_EXECUTABLE} -c [[
import os, site, sys, sysconfig
prefix = os.path.join(sys.argv[1], "")
searched = [path for path in site.getsitepackages() if path.startswith(prefix + "lib")]
fallback = sysconfig.get_path("platlib", "posix_prefix", {"platbase": prefix})
print(os.path.relpath(searched[0] if searched else fallback, prefix), end="")
]] ${CMAKE_INSTALL_PREFIX}
    OUTPUT_VARIABLE site_packages)

if(NOT GR_PYTHON_DIR)
    set(GR_PYTHON_DIR ${site_packages})
endif()
set(ISAC_PACKAGE_DIR ${GR_PYTHON_DIR}/gnuradio/isac)
set(ISAC_BLOCKS_DIR share/gnuradio/grc/blocks)
set(ISAC_EXAMPLES_DIR share/gnuradio/examples/isac)

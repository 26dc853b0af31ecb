# For `make uninstall`: removes what the last install from this build folder put in place.

if(NOT EXISTS ${MANIFEST})
    message(FATAL_ERROR "Nothing was installed from this build folder: there is no ${MANIFEST}")
endif()

file(READ ${MANIFEST} installed)
string(REPLACE "\n" ";" installed "${installed}")
list(TRANSFORM installed PREPEND "$ENV{DESTDIR}")

foreach(path IN LISTS installed)
    get_filename_component(folder ${path} DIRECTORY)
    list(APPEND folders ${folder})
    if(path MATCHES "\\.py$")
        file(REMOVE_RECURSE ${folder}/__pycache__)
    endif()
    file(REMOVE ${path})
    if(EXISTS ${path})
        message(FATAL_ERROR "Cannot remove ${path}. If it was installed with sudo, use sudo again.")
    endif()
endforeach()

# An empty gnuradio/isac would still import. A folder with a user's own files in it stays.
list(REMOVE_DUPLICATES folders)
list(FILTER folders INCLUDE REGEX "/gnuradio/(examples/)?isac(/.+)?$")
list(SORT folders ORDER DESCENDING)
foreach(folder IN LISTS folders)
    file(GLOB left ${folder}/*)
    if(NOT left)
        file(REMOVE_RECURSE ${folder})
    endif()
endforeach()

list(LENGTH installed count)
message(STATUS "Uninstalled gr-isac: ${count} files")

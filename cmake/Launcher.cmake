# Installs apps/gr_isac so that it runs on the Python that has GNU Radio, whichever is first on
# PATH, and finds the package even in a prefix that Python does not search.

set(source ${PROJECT_SOURCE_DIR}/apps/gr_isac)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
file(READ ${source} launcher)

if(Python_EXECUTABLE MATCHES " ") # a #! line ends at a space
    set(first_line "#!/usr/bin/env -S \"${Python_EXECUTABLE}\"")
else()
    set(first_line "#!${Python_EXECUTABLE}")
endif()
if(IS_ABSOLUTE ${GR_PYTHON_DIR})
    set(site ${GR_PYTHON_DIR})
else()
    set(site ../${GR_PYTHON_DIR})
endif()
string(REPLACE "#!/usr/bin/env python3" "${first_line}" launcher "${launcher}")
string(REPLACE "SITE = \"\"" "SITE = \"${site}\"" launcher "${launcher}")

file(WRITE ${PROJECT_BINARY_DIR}/launcher/gr_isac "${launcher}")
install(PROGRAMS ${PROJECT_BINARY_DIR}/launcher/gr_isac DESTINATION bin)

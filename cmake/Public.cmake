# The libraries that other projects link: libmidden, shared and static, and the names of them all.

midden_shared_library(midden EXPORTS ${MIDDEN_NATIVE_EXPORTS}
  LAYERS ${MIDDEN_NATIVE_LAYERS} guest_stops)
set_target_properties(midden PROPERTIES LINKER_LANGUAGE C)
target_link_options(midden PRIVATE "LINKER:-Bsymbolic-functions")
target_link_libraries(midden PRIVATE ${CMAKE_DL_LIBS})

list(TRANSFORM MIDDEN_NATIVE_LAYERS REPLACE "(.+)" "$<TARGET_OBJECTS:mdn_\\1>"
  OUTPUT_VARIABLE objects)
add_library(midden-static STATIC ${objects})
set_target_properties(midden-static PROPERTIES OUTPUT_NAME midden LINKER_LANGUAGE C)
target_link_libraries(midden-static INTERFACE -pthread ${CMAKE_DL_LIBS})

foreach(library midden midden-static)
  target_include_directories(${library} INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
  target_compile_definitions(${library} INTERFACE $<$<BOOL:${MIDDEN_PLUGIN}>:MIDDEN_PLUGIN>)
endforeach()

# Or the linker drops it from a program that allocates only through other libraries.
target_link_options(midden-malloc INTERFACE "LINKER:--no-as-needed")

# midden::midden, midden::static and so on, as in the installed package.
set(MIDDEN_PUBLIC_LIBRARIES midden midden-static midden-malloc midden-malloc-static midden-region)
if(TARGET midden-safe)
  target_link_options(midden-safe INTERFACE "LINKER:--no-as-needed")
  list(APPEND MIDDEN_PUBLIC_LIBRARIES midden-safe)
endif()
foreach(library IN LISTS MIDDEN_PUBLIC_LIBRARIES)
  string(REPLACE "midden-" "" name ${library})
  set_target_properties(${library} PROPERTIES EXPORT_NAME ${name})
  add_library(midden::${name} ALIAS ${library})
endforeach()

# Firmware can add this folder alone, or configure it as a project, and link `midden::region`.
cmake_minimum_required(VERSION 3.18)
if(NOT COMMAND midden_layer)
  project(midden-region LANGUAGES C)
endif()

# meson.build reads the same list.
file(STRINGS sources.txt sources)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS sources.txt)

if(COMMAND midden_layer)
  midden_layer(region ${sources})
  add_library(midden-region STATIC $<TARGET_OBJECTS:mdn_region>)
  set_target_properties(midden-region PROPERTIES LINKER_LANGUAGE C)
else()
  add_library(midden-region STATIC ${sources})
  target_compile_features(midden-region PRIVATE c_std_11)
  target_compile_options(midden-region PRIVATE -ffreestanding -ffunction-sections -fdata-sections)
  set_target_properties(midden-region PROPERTIES EXPORT_NAME region UNITY_BUILD OFF)
  add_library(midden::region ALIAS midden-region)
endif()
target_include_directories(midden-region PUBLIC
  "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/../../include>")

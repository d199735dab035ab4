# Firmware for an emulated Cortex-M4, with Midden vendored. See docs/firmware.md.
cmake_minimum_required(VERSION 3.18)

set(LIBC nano CACHE STRING "The C library: nano, newlib or picolibc")
set(specs_nano "--specs=nano.specs --specs=nosys.specs")
set(specs_newlib --specs=nosys.specs)
set(specs_picolibc --specs=picolibc.specs)

# A larger project would keep these in a toolchain file.
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_C_FLAGS "-mcpu=cortex-m4 -mthumb -Os -ffunction-sections ${specs_${LIBC}}")
project(firmware C)

add_subdirectory(../.. midden)
add_executable(firmware board.c main.c ../region/firmware.c)
target_link_libraries(firmware PRIVATE midden::region)
target_link_options(firmware PRIVATE
  -nostartfiles -T "${PROJECT_SOURCE_DIR}/board.ld" LINKER:--gc-sections)

add_custom_target(run VERBATIM
  COMMAND "${PROJECT_SOURCE_DIR}/emulate" $<TARGET_FILE:firmware> DEPENDS firmware)

if(NOT TARGET midden-command)
  return()
endif()

add_executable(guards-bugs bugs.cc)
target_compile_options(guards-bugs PRIVATE -O0 -w)
target_link_libraries(guards-bugs PRIVATE -pthread ${CMAKE_DL_LIBS})

midden_script_test(hits hits.py ENVIRONMENT PYTHONDONTWRITEBYTECODE=1)

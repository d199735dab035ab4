add_library(test-support STATIC child.c pattern.c process.c runner.c stack.c threads.c)
set_target_properties(test-support PROPERTIES
  POSITION_INDEPENDENT_CODE ON ARCHIVE_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
target_link_libraries(test-support PUBLIC ${CMOCKA_LIBRARY} ${CMAKE_DL_LIBS} -pthread -lrt)

foreach(name examples figures links)
  midden_script_test(${name} ${name}.py ENVIRONMENT
    "CC=${CMAKE_C_COMPILER}" "CXX=${CMAKE_CXX_COMPILER}" PYTHONDONTWRITEBYTECODE=1)
endforeach()

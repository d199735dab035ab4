if(NOT TARGET midden-safe)
  return()
endif()

include(../gc/cgroups.cmake)
math(EXPR used "${limit} - (2 << 20)")
cgroup_tree(nearly_full v2 pod/job/memory.max ${limit} pod/job/memory.current ${used}
  pod/job/memory.stat "anon ${used}")

midden_cmocka_test(promises LIBRARIES midden-safe LABELS sanitize
  DEFINITIONS NEARLY_FULL="${CMAKE_CURRENT_BINARY_DIR}/cgroups/nearly_full")
midden_cmocka_test(collector LIBRARIES midden-safe midden)
midden_cmocka_test(holders SOURCES ../collect/holders.c LIBRARIES midden-safe rt
  DEFINITIONS ON_SAFE_MALLOC)

# malloc_test(NAME [CASE...]): some or all of one of malloc's own tests.
function(malloc_test name)
  midden_test(${name} COMMAND test-malloc-${name} ${ARGN}
    ENVIRONMENT "LD_PRELOAD=$<TARGET_FILE:midden-safe>")
endfunction()

malloc_test(alignment)
malloc_test(replaced_operators)
malloc_test(operators every_form_allocates_and_frees failure_throws_or_gives_null)
malloc_test(misuse double_free_at_once double_free_after_realloc_moved_it interior_pointers
  foreign_pointers a_cell_that_was_never_handed_out)
malloc_test(interface zero_sizes_give_distinct_blocks null_is_accepted realloc_to_zero_frees
  every_usable_byte_belongs_to_the_block free_keeps_errno impossible_sizes_report_enomem
  failed_realloc_keeps_the_block sized_frees_free mallinfo_follows_the_heap)

/* Everything that libgc.so.1 exports. libgc's own headers say what each name means, and
   docs/libgc.md says where Midden differs. A test compiles this file together with those headers.

   A program may hold its own copy of any variable (a copy relocation) and may assign it at any
   time, so the library reaches them through the GOT and reads them afresh. */
#ifndef MDN_LIBGC_ABI_H
#define MDN_LIBGC_ABI_H

#include <pthread.h>
#include <signal.h>
#include <stddef.h>

#include "libgc/abi_types.h"

/* Starting. */

extern void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;

void GC_init(void);
void GC_deinit(void);
int GC_is_init_called(void);
unsigned GC_get_version(void);

/* Settings. */

extern int GC_all_interior_pointers, GC_dont_expand, GC_dont_precollect, GC_find_leak, GC_full_freq,
    GC_java_finalization, GC_use_entire_heap;
extern GC_word GC_free_space_divisor, GC_max_retries;
extern unsigned long GC_time_limit;

int GC_get_all_interior_pointers(void);
void GC_set_all_interior_pointers(int value);
GC_word GC_get_allocd_bytes_per_finalizer(void);
void GC_set_allocd_bytes_per_finalizer(GC_word value);
int GC_get_dont_expand(void);
void GC_set_dont_expand(int value);
int GC_get_dont_precollect(void);
void GC_set_dont_precollect(int value);
int GC_get_find_leak(void);
void GC_set_find_leak(int value);
GC_word GC_get_free_space_divisor(void);
void GC_set_free_space_divisor(GC_word value);
int GC_get_full_freq(void);
void GC_set_full_freq(int value);
int GC_get_java_finalization(void);
void GC_set_java_finalization(int value);
int GC_get_manual_vdb_allowed(void);
void GC_set_manual_vdb_allowed(int value);
int GC_get_max_prior_attempts(void);
void GC_set_max_prior_attempts(int value);
GC_word GC_get_max_retries(void);
void GC_set_max_retries(GC_word value);
size_t GC_get_min_bytes_allocd(void);
void GC_set_min_bytes_allocd(size_t value);
int GC_get_pages_executable(void);
void GC_set_pages_executable(int value);
int GC_get_rate(void);
void GC_set_rate(int value);
unsigned long GC_get_time_limit(void);
void GC_set_time_limit(unsigned long value);
struct GC_timeval_s GC_get_time_limit_tv(void);
void GC_set_time_limit_tv(struct GC_timeval_s value);
void GC_set_max_heap_size(GC_word bytes);
int GC_expand_hp(size_t bytes);

/* Allocation. */

extern GC_oom_func GC_oom_fn;
extern GC_word GC_non_gc_bytes;

void *GC_malloc(size_t size);
void *GC_malloc_atomic(size_t size);
void *GC_malloc_ignore_off_page(size_t size);
void *GC_malloc_atomic_ignore_off_page(size_t size);
void *GC_malloc_uncollectable(size_t size);
void *GC_malloc_atomic_uncollectable(size_t size);
void *GC_malloc_stubborn(size_t size);
void *GC_malloc_many(size_t size);
void *GC_malloc_kind(size_t size, int kind);
void *GC_malloc_kind_global(size_t size, int kind);
void *GC_generic_malloc(size_t size, int kind);
void *GC_generic_malloc_ignore_off_page(size_t size, int kind);
void *GC_generic_malloc_uncollectable(size_t size, int kind);
void *GC_generic_or_special_malloc(size_t size, int kind);
void GC_generic_malloc_many(size_t size, int kind, void **list);
void *GC_memalign(size_t alignment, size_t size);
int GC_posix_memalign(void **result, size_t alignment, size_t size);
char *GC_strdup(const char *text);
char *GC_strndup(const char *text, size_t limit);
void *GC_realloc(void *old, size_t size);
void GC_free(void *block);
GC_oom_func GC_get_oom_fn(void);
void GC_set_oom_fn(GC_oom_func callback);
GC_word GC_get_non_gc_bytes(void);
void GC_set_non_gc_bytes(GC_word value);

/* Blocks. */

void *GC_base(void *address);
size_t GC_size(const void *block);
int GC_get_kind_and_size(const void *block, size_t *size);
int GC_is_heap_ptr(const void *address);
size_t GC_get_size_map_at(int size);
void GC_enumerate_reachable_objects_inner(GC_reachable_object_proc visit, void *data);
void GC_change_stubborn(const void *block);
void GC_end_stubborn_change(const void *block);
void GC_ptr_store_and_dirty(void *slot, const void *value);
void GC_noop1(GC_word word);

/* Kinds, descriptors and typed allocation. */

extern int GC_gcj_kind, GC_gcj_debug_kind;

void **GC_new_free_list(void);
void **GC_new_free_list_inner(void);
unsigned GC_new_kind(void **free_lists, GC_word descriptor, int adds_size, int zeroed);
unsigned GC_new_kind_inner(void **free_lists, GC_word descriptor, int adds_size, int zeroed);
unsigned GC_new_proc(GC_mark_proc procedure);
unsigned GC_new_proc_inner(GC_mark_proc procedure);
struct GC_ms_entry *GC_mark_and_push(void *guess, struct GC_ms_entry *top,
                                     struct GC_ms_entry *limit, void **source);
void GC_register_describe_type_fn(int kind, GC_describe_type_fn describe);
GC_word GC_make_descriptor(const GC_word *bitmap, size_t words);
void *GC_malloc_explicitly_typed(size_t size, GC_word descriptor);
void *GC_malloc_explicitly_typed_ignore_off_page(size_t size, GC_word descriptor);
void *GC_calloc_explicitly_typed(size_t count, size_t element_bytes, GC_word descriptor);
void GC_init_gcj_malloc(int index, void *procedure);
void *GC_gcj_malloc(size_t size, void *type);
void *GC_gcj_malloc_ignore_off_page(size_t size, void *type);

/* Collections. */

extern GC_word GC_gc_no;
extern int GC_dont_gc;
extern GC_on_heap_resize_proc GC_on_heap_resize;

void GC_gcollect(void);
void GC_gcollect_and_unmap(void);
int GC_try_to_collect(GC_stop_func stop);
int GC_collect_a_little(void);
void GC_disable(void);
void GC_enable(void);
int GC_is_disabled(void);
GC_word GC_get_gc_no(void);
void GC_enable_incremental(void);
int GC_is_incremental_mode(void);
int GC_incremental_protection_needs(void);
void GC_start_incremental_collection(void);
int GC_get_disable_automatic_collection(void);
void GC_set_disable_automatic_collection(int value);
int GC_get_force_unmap_on_gcollect(void);
void GC_set_force_unmap_on_gcollect(int value);
GC_on_collection_event_proc GC_get_on_collection_event(void);
void GC_set_on_collection_event(GC_on_collection_event_proc callback);
GC_on_heap_resize_proc GC_get_on_heap_resize(void);
void GC_set_on_heap_resize(GC_on_heap_resize_proc callback);
GC_on_thread_event_proc GC_get_on_thread_event(void);
void GC_set_on_thread_event(GC_on_thread_event_proc callback);
GC_start_callback_proc GC_get_start_callback(void);
void GC_set_start_callback(GC_start_callback_proc callback);
GC_stop_func GC_get_stop_func(void);
void GC_set_stop_func(GC_stop_func callback);

/* Roots and marks. */

extern int GC_no_dls;

void GC_add_roots(void *start, void *end);
void GC_remove_roots(void *start, void *end);
void GC_clear_roots(void);
void GC_exclude_static_roots(void *start, void *end);
void GC_clear_exclusion_table(void);
void GC_register_has_static_roots_callback(GC_has_static_roots_func filter);
int GC_is_tmp_root(void *address);
void GC_push_all(void *start, void *end);
void GC_push_all_eager(void *start, void *end);
void GC_push_conditional(void *start, void *end, int all);
void GC_push_finalizer_structures(void);
int GC_is_marked(const void *block);
void GC_set_mark_bit(const void *block);
void GC_clear_mark_bit(const void *block);
void *GC_clear_stack(void *result);
int GC_get_no_dls(void);
void GC_set_no_dls(int value);
GC_push_other_roots_proc GC_get_push_other_roots(void);
void GC_set_push_other_roots(GC_push_other_roots_proc callback);

/* Finalizers, links, toggle refs and disclaim procedures. */

extern int GC_finalize_on_demand;
extern GC_finalizer_notifier_proc GC_finalizer_notifier;

void GC_register_finalizer(void *object, GC_finalization_proc function, void *data,
                           GC_finalization_proc *old_function, void **old_data);
void GC_register_finalizer_ignore_self(void *object, GC_finalization_proc function, void *data,
                                       GC_finalization_proc *old_function, void **old_data);
void GC_register_finalizer_no_order(void *object, GC_finalization_proc function, void *data,
                                    GC_finalization_proc *old_function, void **old_data);
void GC_register_finalizer_unreachable(void *object, GC_finalization_proc function, void *data,
                                       GC_finalization_proc *old_function, void **old_data);
int GC_should_invoke_finalizers(void);
int GC_invoke_finalizers(void);
void GC_finalize_all(void);
GC_await_finalize_proc GC_get_await_finalize_proc(void);
void GC_set_await_finalize_proc(GC_await_finalize_proc callback);
int GC_get_finalize_on_demand(void);
void GC_set_finalize_on_demand(int value);
GC_finalizer_notifier_proc GC_get_finalizer_notifier(void);
void GC_set_finalizer_notifier(GC_finalizer_notifier_proc callback);

int GC_register_disappearing_link(void **slot);
int GC_general_register_disappearing_link(void **slot, const void *target);
int GC_move_disappearing_link(void **slot, void **new_slot);
int GC_unregister_disappearing_link(void **slot);
int GC_register_long_link(void **slot, const void *target);
int GC_move_long_link(void **slot, void **new_slot);
int GC_unregister_long_link(void **slot);

int GC_toggleref_add(void *object, int strong);
GC_toggleref_func GC_get_toggleref_func(void);
void GC_set_toggleref_func(GC_toggleref_func callback);

void GC_register_disclaim_proc(int kind, GC_disclaim_proc disclaim, int protects_referents);
void GC_init_finalized_malloc(void);
void *GC_finalized_malloc(size_t size, const struct GC_finalizer_closure *closure);

/* Threads and fork. */

extern char *GC_stackbottom;
extern int GC_parallel;

void GC_alloc_lock(void);
void GC_alloc_unlock(void);
void *GC_call_with_alloc_lock(GC_fn_type function, void *argument);
void *GC_call_with_stack_base(GC_stack_base_func function, void *argument);
void *GC_do_blocking(GC_fn_type function, void *argument);
void *GC_call_with_gc_active(GC_fn_type function, void *argument);
void GC_allow_register_threads(void);
int GC_register_my_thread(const struct GC_stack_base *base);
int GC_unregister_my_thread(void);
int GC_thread_is_registered(void);
void GC_register_altstack(void *stack, GC_word stack_bytes, void *alternate,
                          GC_word alternate_bytes);
int GC_get_stack_base(struct GC_stack_base *base);
void *GC_get_my_stackbottom(struct GC_stack_base *base);
void GC_set_stackbottom(void *handle, const struct GC_stack_base *base);
void GC_stop_world_external(void);
void GC_start_world_external(void);
void GC_suspend_thread(pthread_t thread);
void GC_resume_thread(pthread_t thread);
int GC_is_thread_suspended(pthread_t thread);
int GC_get_suspend_signal(void);
void GC_set_suspend_signal(int value);
int GC_get_thr_restart_signal(void);
void GC_set_thr_restart_signal(int value);
void GC_set_markers_count(unsigned count);
void GC_start_mark_threads(void);
int GC_get_parallel(void);
int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*routine)(void *),
                      void *argument);
int GC_pthread_join(pthread_t thread, void **result);
int GC_pthread_detach(pthread_t thread);
int GC_pthread_cancel(pthread_t thread);
void GC_pthread_exit(void *result) __attribute__((noreturn));
int GC_pthread_sigmask(int how, const sigset_t *signals, sigset_t *old_signals);
void *GC_dlopen(const char *path, int mode);
void GC_set_handle_fork(int mode);
void GC_atfork_prepare(void);
void GC_atfork_parent(void);
void GC_atfork_child(void);

/* Statistics and dumps. */

size_t GC_get_heap_size(void);
size_t GC_get_free_bytes(void);
size_t GC_get_unmapped_bytes(void);
size_t GC_get_bytes_since_gc(void);
size_t GC_get_expl_freed_bytes_since_gc(void);
size_t GC_get_total_bytes(void);
size_t GC_get_obtained_from_os_bytes(void);
size_t GC_get_memory_use(void);
void GC_get_heap_usage_safe(GC_word *heap_bytes, GC_word *free_bytes, GC_word *unmapped_bytes,
                            GC_word *recent_bytes, GC_word *total_bytes);
size_t GC_get_prof_stats(struct GC_prof_stats_s *stats, size_t size);
size_t GC_get_prof_stats_unsafe(struct GC_prof_stats_s *stats, size_t size);
void GC_start_performance_measurement(void);
unsigned long GC_get_full_gc_total_time(void);
void GC_dump(void);
void GC_dump_named(const char *name);
void GC_dump_regions(void);
void GC_dump_finalization(void);
void GC_print_free_list(int kind, size_t granules);

/* Messages. */

GC_abort_func GC_get_abort_func(void);
void GC_set_abort_func(GC_abort_func callback);
GC_warn_proc GC_get_warn_proc(void);
void GC_set_warn_proc(GC_warn_proc callback);
void GC_ignore_warn_proc(char *format, GC_word argument);
void GC_set_log_fd(int fd);
void GC_abort_on_oom(void);

/* Debug allocation. */

extern const size_t GC_debug_header_size;

size_t GC_get_debug_header_size(void);
void *GC_debug_malloc(size_t size, const char *file, int line);
void *GC_debug_malloc_atomic(size_t size, const char *file, int line);
void *GC_debug_malloc_ignore_off_page(size_t size, const char *file, int line);
void *GC_debug_malloc_atomic_ignore_off_page(size_t size, const char *file, int line);
void *GC_debug_malloc_uncollectable(size_t size, const char *file, int line);
void *GC_debug_malloc_atomic_uncollectable(size_t size, const char *file, int line);
void *GC_debug_malloc_stubborn(size_t size, const char *file, int line);
void *GC_debug_generic_or_special_malloc(size_t size, int kind, const char *file, int line);
void *GC_debug_gcj_malloc(size_t size, void *type, const char *file, int line);
char *GC_debug_strdup(const char *text, const char *file, int line);
char *GC_debug_strndup(const char *text, size_t limit, const char *file, int line);
void *GC_debug_realloc(void *old, size_t size, const char *file, int line);
void *GC_debug_malloc_replacement(size_t size);
void *GC_debug_realloc_replacement(void *old, size_t size);
void GC_debug_free(void *object);
void GC_debug_change_stubborn(const void *object);
void GC_debug_end_stubborn_change(const void *object);
void GC_debug_ptr_store_and_dirty(void *slot, const void *value);
void GC_debug_register_displacement(size_t offset);
void GC_debug_register_finalizer(void *object, GC_finalization_proc function, void *data,
                                 GC_finalization_proc *old_function, void **old_data);
void GC_debug_register_finalizer_ignore_self(void *object, GC_finalization_proc function,
                                             void *data, GC_finalization_proc *old_function,
                                             void **old_data);
void GC_debug_register_finalizer_no_order(void *object, GC_finalization_proc function, void *data,
                                          GC_finalization_proc *old_function, void **old_data);
void GC_debug_register_finalizer_unreachable(void *object, GC_finalization_proc function,
                                             void *data, GC_finalization_proc *old_function,
                                             void **old_data);

/* Pointer recognition and checks. */

extern void (*GC_same_obj_print_proc)(void *first, void *second);
extern void (*GC_is_valid_displacement_print_proc)(void *pointer);
extern void (*GC_is_visible_print_proc)(void *slot);

void GC_register_displacement(size_t offset);
void *GC_same_obj(void *first, void *second);
void *GC_pre_incr(void **pointer, ptrdiff_t bytes);
void *GC_post_incr(void **pointer, ptrdiff_t bytes);
void *GC_is_valid_displacement(void *pointer);
void *GC_is_visible(void *slot);

/* Exported by libgc 8.2.2 though its headers declare none of them. ECL needs the first. */

extern GC_push_other_roots_proc GC_push_other_roots;
extern GC_abort_func GC_on_abort;
extern void **const GC_objfreelist_ptr, **const GC_aobjfreelist_ptr;
extern void **const GC_uobjfreelist_ptr, **const GC_auobjfreelist_ptr;

void GC_incr_bytes_allocd(size_t bytes);
void GC_incr_bytes_freed(size_t bytes);
void GC_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));
void GC_err_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));
void GC_log_printf(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* From later releases of libgc, for programs that run coroutines. */

typedef void (*GC_sp_corrector_proc)(void **stack_pointer, void *thread);

GC_sp_corrector_proc GC_get_sp_corrector(void);
void GC_set_sp_corrector(GC_sp_corrector_proc callback);

#endif

"""The platforms, the suites that run on each, and the cases that cannot, with the reason."""

from dataclasses import dataclass, field


@dataclass
class Toolchain:
    name: str
    c: str
    cxx: str
    libraries: list
    options: list = field(default_factory=list)
    flags: str = ""


@dataclass
class Platform:
    name: str
    toolchain: Toolchain
    suites: list
    exclusions: dict = field(default_factory=dict)
    launcher: list = field(default_factory=list)
    environment: dict = field(default_factory=dict)
    suite_environments: dict = field(default_factory=dict)


def suites(**folders):
    return [f"{folder}.{name}" for folder, names in folders.items() for name in names.split()]


NATIVE = ["midden", "midden-static", "midden-malloc", "midden-malloc-static"]
EVERY_LIBRARY = NATIVE + [
    f"midden-{name}" for name in ("libgc", "collect", "check", "profile", "record")]

GCC = Toolchain("gcc", "gcc", "g++", NATIVE)
CLANG = Toolchain("clang", "clang", "clang++", EVERY_LIBRARY)
ARM64 = Toolchain("arm64", "aarch64-linux-gnu-gcc", "aarch64-linux-gnu-g++", EVERY_LIBRARY,
                  ["-DCMAKE_SYSTEM_NAME=Linux", "-DCMAKE_SYSTEM_PROCESSOR=aarch64"])
# Some tests need more than musl's 128 KiB of stack to a thread.
MUSL = Toolchain("musl", "musl-gcc", "g++", NATIVE,
                 ["-DCMAKE_EXE_LINKER_FLAGS=-Wl,-z,stack-size=1048576"])
GCC_ASAN = Toolchain("gcc-asan", "gcc", "g++", ["midden"], flags="-fsanitize=address")
CLANG_ASAN = Toolchain("clang-asan", "clang", "clang++", ["midden"], flags="-fsanitize=address")

ROOTS = suites(gc="interface roots", platforms="holders")
COLLECTOR = ROOTS + suites(gc="fibers finalizers forks loader model signals", platforms="libc")
MALLOC = suites(malloc="alignment interface misuse model threads")
PRECISE = suites(precise="counted counted_model debugging heaps model types weak")
STATIC = [f"platforms.static_{name}" for name in """
    gc_fibers gc_finalizers gc_forks gc_interface gc_roots gc_signals platforms_holders
    malloc_alignment malloc_interface malloc_model malloc_threads""".split()]

IN_STATIC = {
    "it needs the dynamic loader":
        "*.thread_locals_and_keys_are_roots *.internal_names_share_the_heap *.sized_frees_free",
    "the top of its malloc'd stack is the address of the next block":
        "*.so_is_one_on_a_stack_of_the_programs_own",
}
ON_MUSL = {
    "musl has no dlmopen": "*.a_plugin_in_another_namespace_holds_blocks",
    "musl never unloads a library":
        "*.a_plugin_holds_blocks_while_it_is_loaded *.constructors_and_destructors_may_collect",
    "musl's dlopen refuses static TLS": "*.thread_locals_and_keys_are_roots",
    "musl's threads are found by their guard pages": "*.so_do_those_of_threads_on_the_programs_*",
    "musl's smallest stack is 2 KiB": "*.the_smallest_stacks_can_collect_and_be_stopped",
}
IN_QEMU = {
    "/proc shows the emulator's signal mask": "*.a_thread_that_cannot_be_stopped_*",
    "qemu aborts when a child starts a thread, if its parent had a newer one":
        "*.forking_while_threads_allocate gc.forks.the_same_with_our_malloc "
        "*.fork_handlers_may_allocate *.markers_do_not_hang_a_child",
    "qemu's own memory grows with each thread that has ended":
        "*.ended_threads_leave_nothing_behind *.a_first_allocation_in_the_last_destructor_round",
}
WITH_LARGE_PAGES = {
    "qemu never wakes a thread that joins the main one": "*.collection_goes_on_after_main_*",
}
UNDER_VALGRIND = {
    "it would measure valgrind's own memory": "*.threads_have_their_own_heaps_and_destroying_*",
}


def for_musl(wanted):
    """It has no makecontext, and lacks names that two of malloc's suites take from libc."""
    return [suite for suite in wanted
            if "fibers" not in suite and suite not in suites(malloc="alignment interface")]


def emulated(name, suites, exclusions=IN_QEMU, **settings):
    return Platform(name, ARM64, suites, exclusions, ["qemu-aarch64"], {
        "TEST_EMULATOR": "qemu-aarch64", "QEMU_LD_PREFIX": "/usr/aarch64-linux-gnu", **settings})


def with_large_pages(kib):
    """On a CPU without SVE, since qemu checks SVE's accesses against its own small pages."""
    return emulated(f"arm64-{kib}k", ROOTS + suites(malloc="model"), WITH_LARGE_PAGES,
                    QEMU_PAGESIZE=str(kib * 1024), QEMU_CPU="cortex-a72")


def sanitized(toolchain):
    """The collector's own suites really do lose blocks of malloc's."""
    leaky = {suite: {"LSAN_OPTIONS": "detect_leaks=0"} for suite in suites(gc="interface roots")}
    return Platform(toolchain.name, toolchain, ROOTS + suites(precise="heaps"),
                    environment={"ASAN_OPTIONS": "detect_stack_use_after_return=1"},
                    suite_environments=leaky)


PLATFORMS = [
    Platform("clang", CLANG, COLLECTOR + MALLOC + PRECISE),
    Platform("static", GCC, STATIC, IN_STATIC),
    Platform("musl", MUSL, for_musl(COLLECTOR + MALLOC + PRECISE) + suites(platforms="listing"),
             ON_MUSL),
    Platform("musl-static", MUSL, for_musl(STATIC), {**ON_MUSL, **IN_STATIC}),
    emulated("arm64", COLLECTOR + MALLOC + PRECISE + suites(platforms="arm64")),
    with_large_pages(16),
    with_large_pages(64),
    sanitized(GCC_ASAN),
    sanitized(CLANG_ASAN),
    Platform("valgrind", GCC, ROOTS + suites(precise="heaps"), UNDER_VALGRIND, [
        "valgrind", "--quiet", "--error-exitcode=99", "--fair-sched=yes"]),
]

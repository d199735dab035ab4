"""The systems, and the tests that cannot run on each, with the reason."""

import platform
from dataclasses import dataclass, field


@dataclass
class System:
    name: str
    options: list = field(default_factory=list)
    debian: str = ""  # the release to build and test in
    glibc: str = ""  # or the version of conda-forge's sysroot to link against
    exclusions: dict = field(default_factory=dict)


def packaged_with(compiler_flags, linker_flags, *options):
    return ["-DCMAKE_BUILD_TYPE=None", *options,
            *(f"-DCMAKE_{language}_FLAGS={compiler_flags}" for language in ("C", "CXX")),
            *(f"-DCMAKE_{kind}_LINKER_FLAGS={linker_flags}"
              for kind in ("EXE", "SHARED", "MODULE"))]


ON_X86 = platform.machine() == "x86_64"
HARDENED = (
    "-O2 -g -flto=auto -ffat-lto-objects -Wformat -Werror=format-security "
    "-fstack-protector-strong -fstack-clash-protection -fno-omit-frame-pointer "
    "-mno-omit-leaf-frame-pointer "
    + ("-fcf-protection" if ON_X86 else "-mbranch-protection=standard"))

# What rpmbuild and dpkg-buildflags give, less the files of specs that only Fedora has.
FEDORA = packaged_with(
    f"{HARDENED} -Wall -fexceptions -fasynchronous-unwind-tables -DNDEBUG "
    "-Wp,-U_FORTIFY_SOURCE,-D_FORTIFY_SOURCE=3 -Wp,-D_GLIBCXX_ASSERTIONS"
    + (" -mtls-dialect=gnu2" if ON_X86 else ""),
    "-Wl,-z,relro,-z,now,-z,pack-relative-relocs,--as-needed", "-DBUILD_SHARED_LIBS=ON")
UBUNTU = packaged_with(f"{HARDENED} -Wdate-time -D_FORTIFY_SOURCE=3",
                       "-Wl,-Bsymbolic-functions,-z,relro,--as-needed")

ON_OLD_GLIBC = {
    "they count every block, and this dlsym allocates some":
        "check.accesses check.processes check.reports",
    "the sysroot's iconv and libthread_db look for their files elsewhere":
        "check.suppressions platforms.gdb",
    "the sysroot has no GLib, and no debug file for its libc": "memcheck.formats memcheck.options",
    "this compiler adds its own run path, and does not look in /usr/include": "install.tree",
    "this libc calls lseek at exit, which would be taken for a call of ours": "guest.filters",
    "this libc handles signals 32 and 33 from the start": "profile.inquiries",
    "this malloc has no mallinfo2": "malloc.interface_on_glibc malloc.operators_on_glibc",
    "these libraries have gaps that take much of the smallest address limit": "malloc.limits",
}

SYSTEMS = [
    System("trixie", debian="trixie"),
    System("sid", debian="sid"),
    System("sid-clang", ["-DCMAKE_C_COMPILER=clang", "-DCMAKE_CXX_COMPILER=clang++"], debian="sid",
           exclusions={"valgrind names this Clang's files and lines otherwise than we do":
                       "memcheck.formats"}),
    System("fedora-flags", FEDORA, debian="sid"),
    System("ubuntu-flags", UBUNTU, debian="trixie"),
    System("glibc-2.28", glibc="2.28", exclusions=ON_OLD_GLIBC),
]

#include "cli/compile/modes.h"

const struct mdn_mode mdn_modes[MDN_BUILDS] = {
    [MDN_BUILD_ADDRESS] =
        {
            .library = "midden/libmidden-address.so",
            .sanitizer = "address",
            .gcc_specs = "midden/address.specs",
            .gcc_flags = {"-fsanitize-recover=address"},
            /* Past the driver, which would ask for a part of Clang's runtime whatever it is told.
             */
            .clang_flags = {"-Xclang", "-fsanitize=address", "-Xclang",
                            "-fsanitize-recover=address", "-Xclang",
                            "-fsanitize-address-use-after-scope", "-Xclang",
                            "-fsanitize-address-use-odr-indicator",
                            "-fno-assume-sane-operator-new"},
        },
    [MDN_BUILD_UNINITIALIZED] =
        {
            .library = "midden/libmidden-uninitialized.so",
            .hooks = "midden/libmidden-uninitialized-hooks.a",
            .sanitizer = "memory",
            .clang_flags =
                {/* See check/unset/detector.h. Passing an unset value on is only a copy. */
                 "-Xclang", "-fsanitize=memory", "-mllvm", "-msan-kernel=1", "-mllvm",
                 "-msan-eager-checks=0", "-mllvm", "-msan-handle-icmp-exact=1",
                 "-fno-discard-value-names", "-fno-assume-sane-operator-new",
                 /* Every call that may reach plain code goes through the hooks' thunk. */
                 "-Xclang", "-fno-plt", "-Xclang", "-target-feature", "-Xclang",
                 "+retpoline-external-thunk",
                 /* Frames as check/unset/contexts.h needs them, whatever the user asks for. */
                 "-Xclang", "-mframe-pointer=all", "-Xclang", "-fcf-protection=none", "-mllvm",
                 "-no-x86-call-frame-opt", "-fno-optimize-sibling-calls"},
        },
};

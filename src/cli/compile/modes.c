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
                            "-fsanitize-address-use-after-scope", "-fno-assume-sane-operator-new"},
        },
    [MDN_BUILD_UNINITIALIZED] =
        {
            .library = "midden/libmidden-uninitialized.so",
            .sanitizer = "memory",
            .clang_flags = {"-fsanitize=memory"},
        },
};

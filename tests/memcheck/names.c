/* Names for people, and the widths of instructions. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "cli/symbols/instruction.h"
#include "cli/symbols/names.h"

static void expect(char *name, const char *expected)
{
    assert_non_null(name);
    assert_string_equal(name, expected);
    free(name);
}

static void only_a_compilers_suffix_is_dropped(void **state)
{
    (void)state;
    static const char *const pairs[][2] = {
        {"parse.isra.0.cold", "parse"},
        {"memcpy@@GLIBC_2.14", "memcpy"},
        {"_ZN3foo3barEv.llvm.1234", "_ZN3foo3barEv"},
        {"nested.12", "nested"},
        {"main.(*Server).partition", "main.(*Server).partition"},
        {"camlList.map_12", "camlList.map_12"},
        {"_ZN9$LT$a..part..B$GT$1fE", "_ZN9$LT$a..part..B$GT$1fE"},
    };
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++)
        assert_int_equal(mdn_name_stem_length(pairs[i][0]), strlen(pairs[i][1]));
}

static void manglings(void **state)
{
    (void)state;
    assert_null(mdn_name_demangle("main"));
    expect(mdn_name_demangle("_ZN3foo3barEPKc"), "foo::bar(char const*)");
#ifdef HAS_RUST_DEMANGLER
    expect(mdn_name_demangle("_ZN4demo5parse17h0123456789abcdefE"), "demo::parse");
    expect(mdn_name_demangle("_RNvCs1234_4demo5parse"), "demo::parse");
#endif
}

#define STRING "std::__cxx11::basic_string<char, std::char_traits<char>, std::allocator<char> >"
#define LONG "a_type_whose_name_is_long_enough_to_make_the_whole_of_it_too_long_for_a_line"

static void shortening(void **state)
{
    (void)state;
    static const char *const pairs[][2] = {
        {"std::map<" STRING ", int, std::less<" STRING " >, std::allocator<std::pair<" STRING
         " const, int> > >::at(" STRING " const&)",
         "std::map<std::string, int>::at(std::string const&)"},
        {"sort<int, std::less<int>, long>(int)", "sort<int, std::less<int>, long>(int)"},
        {"box<pair<" LONG ", " LONG "> >::operator->()", "box<pair<...>>::operator->()"},
        {"operator<< <" LONG ", " LONG ">(stream&)", "operator<< <...>(stream&)"},
        {"(anonymous namespace)::run(" LONG ", " LONG ")", "(anonymous namespace)::run(...)"},
        {"<demo::List<" LONG "> as core::ops::Drop>::drop",
         "<demo::List<...> as core::ops::Drop>::drop"},
        {"never<closed(", "never<closed("},
    };
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++) {
        expect(mdn_name_shorten(pairs[i][0]), pairs[i][1]);
        expect(mdn_name_shorten(pairs[i][1]), pairs[i][1]);
    }
    char *name = mdn_name_shorten(LONG LONG LONG LONG);
    assert_int_equal(strlen(name), 200);
    free(name);
}

/* The assembler is the reference. Each line is a width, and an instruction of that width. */
#define LINE(bytes, text) ".balign 32\n.byte " #bytes "\n.balign 4\n" text "\n"
/* clang-format off */
__asm__(".pushsection .rodata\n.balign 32\nlines:\n"
#ifdef __x86_64__
    LINE(1, "movb $1, (%rax)") LINE(2, "movw %r8w, (%rax)") LINE(4, "addl (%rax), %ecx")
    LINE(8, "cmpq $1, 8(%r9)") LINE(1, "movzbq (%rax), %rcx") LINE(2, "movswl (%rax), %ecx")
    LINE(4, "movslq (%rax), %rcx") LINE(8, "call *(%rax)") LINE(4, "lock incl (%rax)")
    LINE(8, "lock cmpxchg %rcx, (%rax)") LINE(4, "movss (%rax), %xmm0")
    LINE(8, "addsd (%rax), %xmm0") LINE(8, "movq (%rax), %xmm0") LINE(4, "movd %xmm0, (%rax)")
    LINE(16, "movdqu (%rax), %xmm0") LINE(16, "movups %xmm0, (%rax)")
    LINE(32, "vmovdqu (%rax), %ymm0") LINE(8, "vmovsd (%r8), %xmm0")
    LINE(64, "vmovdqu64 (%rax), %zmm0") LINE(1, "rep stosb") LINE(1, "sete (%rax)")
#else
    LINE(1, "strb w0, [x1]") LINE(2, "ldrsh w0, [x1]") LINE(4, "ldr w0, [x1, x2]")
    LINE(8, "str d0, [x1]") LINE(16, "ldr q0, [x1]") LINE(16, "stp x0, x1, [x2]")
#endif
    LINE(0, "") ".popsection");
/* clang-format on */
extern const uint8_t lines[][32] __attribute__((visibility("hidden")));

static void widths(void **state)
{
    (void)state;
    for (size_t i = 0; lines[i][0]; i++) {
        struct mdn_instruction instruction;
        memcpy(&instruction, &lines[i][4], sizeof instruction);
        assert_int_equal(mdn_instruction_access_bytes(&instruction), lines[i][0]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(only_a_compilers_suffix_is_dropped),
                                       cmocka_unit_test(manglings), cmocka_unit_test(shortening),
                                       cmocka_unit_test(widths)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

// libstdc++ as it is installed, and exceptions. A comment marks each mistake, as in mistakes.c.
#include <dlfcn.h>

#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>

#include "cases.h"

CASE(streams_and_strings)
{
    std::stringstream stream;
    stream << 12 << ' ' << 3.5 << " a word of some length";
    int whole;
    double real;
    std::string word, rest;
    stream >> whole >> real >> word;
    std::getline(stream, rest);
    USE(whole + real + word[0] + (word + rest).back());
}

CASE(printed)
{
    std::ostringstream stream;
    int count;
    HIDE(&count);
    /* finding: the local 'count' */
    stream << count;
}

struct account {
    int number = 1, balance;
};

__attribute__((noinline)) int refuse(const std::string &why)
{
    throw std::runtime_error(why);
}

CASE(member_after_an_exception)
{
    std::unique_ptr<account> made(new account);
    try {
        made->balance = refuse("no");
    } catch (const std::exception &error) {
        USE(error.what()[1]);
    }
    HIDE(made.get());
    USE(made->number);
    /* finding: fresh block */
    USE(made->balance);
}

CASE(plugin)
{
    void *library = dlopen("./plugin.so", RTLD_NOW);
    int given = ((int (*)())dlsym(library, "forgetful"))();
    dlclose(library);
    /* finding: the local 'forgotten' */
    USE(given);
}

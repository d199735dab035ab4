# shellcheck shell=sh
# GNU sed and grep match with back-references and PCRE2's JIT.
stress_interval 500
make_words 500 >words
subject sed -E 's/(..)\1/<\U\1>/g; /^ka/{h;d}; G' words | cksum
stress_interval 20
subject grep -Pc '\b(\w\w)\w*\1\b' words

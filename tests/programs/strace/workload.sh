# shellcheck shell=sh
# strace follows a pipeline, with a seccomp filter of its own.
need strace
stress_interval 20
make_words 100 >words
subject strace -f --seccomp-bpf -e trace=execve -o log sh -c 'sort words | uniq | wc -l'
grep -o 'execve("/usr/bin/\(sort\|uniq\|wc\)"' log | sort

# shellcheck shell=sh
# man-db indexes and formats pages, with groff in its seccomp sandbox.
need man mandb groff
stress_interval 500
mkdir -p pages/man1
for name in first second; do
    {
        printf '.TH %s 1\n.SH NAME\n%s \\- a page\n.SH DESCRIPTION\n' "$name" "$name"
        make_words 500
    } | gzip >"pages/man1/$name.1.gz"
done
works_in troff
subject mandb --quiet --user-db --config-file /dev/null "$PWD/pages"
subject man -M "$PWD/pages" -k page
subject man -M "$PWD/pages" second

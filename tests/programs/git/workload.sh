# shellcheck shell=sh
# git imports, merges, blames and repacks with threads.
need git
stress_interval 200
export GIT_CONFIG_NOSYSTEM=1
export GIT_AUTHOR_NAME=test GIT_AUTHOR_EMAIL=test@example.com GIT_AUTHOR_DATE='1700000000 +0000'
export GIT_COMMITTER_NAME=test GIT_COMMITTER_EMAIL=test@example.com
export GIT_COMMITTER_DATE="$GIT_AUTHOR_DATE"

# Sixty commits, each of which changes a few lines in one of six files.
history() {
    awk 'BEGIN {
        for (commit = 1; commit <= 60; commit++) {
            print "commit refs/heads/main"
            print "committer test <test@example.com> " 1600000000 + commit " +0000"
            print "data <<END\nChange " commit "\nEND"
            print "M 644 inline file" commit % 6 "\ndata <<END"
            for (line = 1; line <= 300; line++)
                print "line " line " version " int((commit + line) / 50)
            print "END"
        }
    }'
}

subject git init -q -b main repository
cd repository || exit
history | subject git fast-import --quiet
subject git checkout -q -b side main~3
seq 1000 >numbers
subject git add numbers
subject git commit -q -m 'Add numbers'
subject git merge -q --no-edit main
subject git log --graph --stat --patch
subject git blame file1
subject git grep --threads=3 -c 'version [35]'
subject git repack -q -a -d -f --threads=3
subject git fsck --strict
subject git rev-parse HEAD

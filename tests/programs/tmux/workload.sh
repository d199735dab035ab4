# shellcheck shell=sh
# tmux runs a program in a pane, and keeps its history.
need tmux
stress_interval 500
make_words 1000 >words
ask() {
    tmux -S socket "$@"
}
has_finished() {
    ask capture-pane -p | grep -q finished
}
serve tmux -D -S socket -f /dev/null
await test -S socket
ask new-session -d -x 60 -y 20 'cat words 2>/dev/null; echo finished; exec cat'
await has_finished
ask capture-pane -p -J -S - | cksum
ask kill-server
await_server

# shellcheck shell=sh
# Headless Chromium runs a page in its sandbox.
# Debian's `chromium` is a script, whose own commands would pass for the browser's work.
PATH=/usr/lib/chromium:$PATH
need chromium
launch_unprivileged
works_in chromium
subject chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update \
    --host-resolver-rules='MAP * ~NOTFOUND' --user-data-dir="$PWD/profile" \
    --dump-dom "file://$PWD/page.html"

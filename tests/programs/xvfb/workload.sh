# shellcheck shell=sh
# An X server, with Mesa loaded, describes its visuals and extensions.
need Xvfb xdpyinfo
stress_interval 20000
# It picks a free display, whose socket is an abstract one, and ends with its only client.
serve Xvfb -displayfd 3 -nolisten tcp -nolisten unix -terminate -screen 0 320x200x24 3>display
await test -s display
xdpyinfo -display ":$(cat display)" -ext all | sed 1d
await_server

# shellcheck shell=sh
# A private D-Bus daemon serves twenty clients.
need dbus-daemon dbus-send
stress_interval 200
ask() {
    dbus-send --bus="unix:path=$PWD/socket" --print-reply=literal --dest=org.freedesktop.DBus / "$@"
}
serve dbus-daemon --config-file=bus.conf --address="unix:path=$PWD/socket" --nofork
await ask org.freedesktop.DBus.GetId
for number in $(seq 20); do
    ask org.freedesktop.DBus.RequestName "string:test.Name$number" uint32:0
done
ask org.freedesktop.DBus.Introspectable.Introspect | cksum
kill -TERM "$(cat pid)"
await_server

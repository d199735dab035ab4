# shellcheck shell=sh
# sshd authenticates in its seccomp sandbox and chroot, and serves SFTP.
need sshd sftp unshare
stress_interval 200
if is_root; then
    launch_with unshare --mount "$PWD/as-installed"
fi
port=$(free_port)
serve "$(command -v sshd)" -D -e -f /dev/null -h "$PWD/host-key" -o "ListenAddress=127.0.0.1:$port" \
    -o "PidFile=$PWD/pid" -o "AuthorizedKeysFile=$PWD/user-key.pub" -o StrictModes=no \
    -o AuthenticationMethods=publickey -o 'Subsystem=sftp internal-sftp' \
    -o ForceCommand=internal-sftp -o DisableForwarding=yes
await test -s pid
make_words 5000 >sent
printf '@put sent %s/stored\n@get %s/stored received\n' "$PWD" "$PWD" |
    sftp -q -b - -F /dev/null -C -i user-key -P "$port" -o "UserKnownHostsFile=$PWD/hosts" \
        -o StrictHostKeyChecking=accept-new 127.0.0.1
cksum received
kill -TERM "$(cat pid)"
await_server

# shellcheck shell=sh
# GnuPG encrypts and decrypts, with locked memory.
need gpg
stress_interval 20
make_words 3000 >words
mkdir -m 700 .gnupg
set -- gpg --batch --quiet --no-autostart --pinentry-mode loopback --passphrase test --s2k-count 65536
subject "$@" --symmetric --armor words
subject "$@" --decrypt words.asc | cksum

# shellcheck shell=sh
# Node runs V8's JIT, a worker thread, zlib and crypto.
need node
stress_interval 2000
subject node work.js

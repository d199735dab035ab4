# shellcheck shell=sh
# objdump, nm and readelf take programs apart.
need objdump nm readelf g++
stress_interval 500
subject objdump -d /bin/true | cksum
subject nm -DC "$(g++ -print-file-name=libstdc++.so)" | cksum
stress_interval 20
subject readelf -aW /bin/true | cksum

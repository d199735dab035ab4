# shellcheck shell=sh
# OpenJDK runs threads, its JIT and its collector.
stress_interval 2000
subject java -XX:-UsePerfData -XX:-CreateCoredumpOnCrash -Xmx64m Work

# shellcheck shell=sh
# CMake generates a project, and Ninja builds it.
need cmake ninja
stress_interval 5000
mv project.cmake CMakeLists.txt
subject cmake -G Ninja -B build . >&2
stress_interval 200
subject ninja -C build >&2
cat build/*.sum

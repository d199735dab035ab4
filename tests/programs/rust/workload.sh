# shellcheck shell=sh
# rustc compiles a program, which passes maps between threads.
need rustc
stress_interval 10000
subject rustc --edition 2021 maps.rs
stress_interval 1000
subject ./maps

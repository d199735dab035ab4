# shellcheck shell=sh
# Go calls malloc through cgo from many goroutines.
stress_interval 1000
subject ./strings

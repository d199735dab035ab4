# shellcheck shell=sh
# Tcl fills dictionaries in a coroutine and a second interpreter.
need tclsh
stress_interval 20
subject tclsh teams.tcl

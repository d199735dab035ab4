# shellcheck shell=sh
# Lua 5.4 churns tables and strings.
need lua5.4
stress_interval 2000
subject lua5.4 tables.lua

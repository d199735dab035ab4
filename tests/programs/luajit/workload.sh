# shellcheck shell=sh
# LuaJIT calls malloc from compiled traces.
need luajit
stress_interval 500
subject luajit blocks.lua

# shellcheck shell=sh
# Ruby runs threads, fibers and a fork.
need ruby
stress_interval 3000
subject ruby --disable-gems teams.rb

# shellcheck shell=sh
# jq groups and sorts JSON.
need jq
stress_interval 2000
subject jq -cn '[range(1000) | {id: ., team: "team\(. * 7919 % 41)", scores: [range(. % 12)]}]' \
    >players.json
subject jq -c -f teams.jq players.json

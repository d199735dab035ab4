# shellcheck shell=sh
need go gcc
GOCACHE=$TMPDIR/cache GOPROXY=off CGO_ENABLED=1 go build -o strings strings.go

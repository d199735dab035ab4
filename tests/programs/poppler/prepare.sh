# shellcheck shell=sh
need ps2pdf
ps2pdf - page.pdf <"$PROGRAMS/ghostscript/page.ps"

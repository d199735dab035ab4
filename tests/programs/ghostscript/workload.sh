# shellcheck shell=sh
# Ghostscript renders text in bands, on two threads.
need gs
stress_interval 300
subject gs -q -dBATCH -dNOPAUSE -sDEVICE=pgmraw -r100 -dMaxBitmap=0 -dNumRenderingThreads=2 \
    -sOutputFile=- page.ps | cksum

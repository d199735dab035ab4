# shellcheck shell=sh
# Poppler extracts a PDF's text and renders its page.
need pdftotext pdftoppm
stress_interval 1000
subject pdftotext page.pdf - | cksum
subject pdftoppm -r 50 page.pdf | cksum

# shellcheck shell=sh
# ImageMagick resizes and blurs with OpenMP, through its modules.
need convert
stress_interval 500
export OMP_WAIT_POLICY=passive
subject convert rose: -resize 400% -blur 0x2 -rotate 30 -strip rose.png
subject convert rose.png -colors 16 ppm:- | cksum

# shellcheck shell=sh
# FFmpeg encodes H.264 and decodes it, on threads.
need ffmpeg
stress_interval 3000
subject ffmpeg -v error -f lavfi -i testsrc=duration=1:size=160x120 -threads 2 -c:v libx264 \
    -preset veryfast -qp 0 clip.mkv
subject ffmpeg -v error -threads 2 -i clip.mkv -vf hflip -f md5 -

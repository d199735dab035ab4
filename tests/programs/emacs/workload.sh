# shellcheck shell=sh
# Emacs edits a buffer, collects and runs a process.
need emacs
stress_interval 500
make_words 1000 >words
subject emacs -Q --batch words --eval '(progn
    (while (re-search-forward "\\<\\(..\\)\\(\\w+\\)" nil t) (replace-match "\\2-\\1"))
    (garbage-collect)
    (call-process-region nil nil "sort" t (list t nil))
    (princ (md5 (format "%S" (split-string (buffer-string))))))'

#!/usr/bin/python3
"""The example interpreter, in each mode, and with everything moving at every allocation."""

import os
import subprocess
import unittest
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/lisp"
MODES = [[], ["--copying"], ["--pause-us", "100"]]

ANSWERS = {
    "(define (counter) (define n 0) (lambda () (set! n (+ n 1)) n))"
    "(define next (counter)) (next) (next)": "1\n2",
    "(map (lambda (x) (* x x)) '(1 2 -3))": "(1 4 9)",
    "(let ((a 1) (b '(2 . 3))) (cond ((and a #f) 0) (else (cons a b))))": "(1 2 . 3)",
    "(apply (lambda (a . rest) (list rest a)) '(1 2 3))": "((2 3) 1)",
    "(define v (make-vector 2 '(x))) (vector-set! v 1 (list \"s\")) v": '#((x) ("s"))',
    "(define key (list 1)) (define hash (identity-hash key)) (define box (make-weak-box key))"
    "(collect) (= hash (identity-hash (weak-box-value box)))"
    "(set! key 0) (collect) (weak-box-value box)": "#t\n#t\n#t\n()",
    "(define ring (list 1)) (set-cdr! ring ring) ring": "(1 ...)",
}


def lisp(text, *arguments, **settings):
    return subprocess.run(
        [os.environ["LISP"], *arguments], input=text, capture_output=True, text=True,
        env=os.environ | settings)


class Lisp(unittest.TestCase):
    def test_answers_are_right_while_everything_moves(self):
        done = lisp("\n".join(ANSWERS), MIDDEN_PRECISE_DEBUG="1")
        self.assertEqual((done.stdout, done.stderr), ("\n".join(ANSWERS.values()) + "\n", ""))

    def test_a_program_runs_in_a_small_heap(self):
        for mode in MODES:
            done = lisp("", *mode, "--limit-mib", "1", EXAMPLE / "queens.scm")
            self.assertEqual((done.returncode, done.stdout), (0, "(92 (1 5 8 6 3 7 2 4))\n"))

    def test_it_carries_on_after_errors(self):
        errors = {
            "(let grow ((xs '())) (grow (cons 1 xs)))": "out of memory",
            "(define (deep) (if (deep) 1 2)) (deep)": "recursion is too deep",
            "(car 5)": "not a pair: 5",
            "(nowhere)": "unbound variable: nowhere",
            "(car 1 2)": "wrong number of arguments for: car",
            "(* 4611686018427387903 2)": "integer overflow",
            ")": "a misplaced ) or .",
        }
        for mode in MODES:
            done = lisp("\n".join([*errors, "(length '(a b c))"]), *mode, "--limit-mib", "16")
            self.assertEqual(done.stderr.splitlines(), [f"error: {e}" for e in errors.values()])
            self.assertEqual((done.returncode, done.stdout), (1, "3\n"))


if __name__ == "__main__":
    unittest.main()

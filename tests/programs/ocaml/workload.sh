# shellcheck shell=sh
# OCaml's top level grows and compacts its heap.
need ocaml
stress_interval 20
subject ocaml maps.ml

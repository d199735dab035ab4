let
  build = name: script: derivation {
    inherit name;
    system = builtins.currentSystem;
    builder = "/bin/sh";
    args = [ "-c" script ];
  };
  numbers = build "numbers" "echo ${toString (builtins.genList (n: n * n) 3000)} >$out";
in
# The builder is process 1 only in the sandbox.
build "sum" ''
  read line <${numbers}
  for number in $line; do sum=$((sum + number)); done
  echo "$sum, from process $$" >$out
''

# shellcheck shell=sh
# Erlang's JIT and schedulers pass messages among 500 processes.
need erl
stress_interval 1000
works_in beam.smp
subject erl +S 2 +sbwt none +sbwtdcpu none +sbwtdio none -noinput -eval 'Me = self(),
    Workers = [spawn(fun() -> Me ! {self(), term_to_binary(lists:seq(1, N), [compressed])} end)
        || N <- lists:seq(1, 500)],
    io:format("~p~n", [erlang:phash2([receive {W, B} -> binary_to_term(B) end || W <- Workers])]),
    halt().'

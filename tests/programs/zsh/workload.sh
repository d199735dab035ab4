# shellcheck shell=sh
# Zsh loads modules, splits, sorts and globs.
need zsh
make_words 500 >words
# shellcheck disable=SC2016 # Zsh expands it.
subject zsh -fc 'zmodload zsh/mathfunc zsh/mapfile
    all=(${(uo)=mapfile[words]})
    for word in $all[1,200]; do : >$word.txt; done
    print $#all $((int(sqrt($#all)))) ka(ka|lo)*.txt(:r:u) $(print ${(j:-:)all[-3,-1]})'

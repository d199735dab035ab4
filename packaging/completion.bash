# Bash completion for both commands. Subcommands and options come from their own --help.
# shellcheck shell=bash

_midden_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "${COMP_WORDS[COMP_CWORD]}")
}

_midden_offer_subcommands() {
    _midden_offer -W "$("$1" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z+]*\).*/\1/p')"
}

# The words from this index on are a program and its arguments.
_midden_offer_for_program() {
    if declare -F _command_offset >/dev/null; then
        _command_offset "$1"
    elif (($1 == COMP_CWORD)); then
        _midden_offer -c
    fi
}

# Where nothing is offered, the shell offers files.
_midden() {
    local midden=${1/#\~\//$HOME/} subcommand=${COMP_WORDS[1]} current=${COMP_WORDS[COMP_CWORD]}
    COMPREPLY=()
    if ((COMP_CWORD == 1)) && [[ $current == -* ]]; then
        _midden_offer -W "--help --version"
        return
    elif ((COMP_CWORD == 1)) || [[ $subcommand == help ]]; then
        _midden_offer_subcommands "$midden"
        return
    fi

    local help line option
    local -A value_of=()
    help=$("$midden" help "$subcommand" 2>/dev/null) || return
    while IFS= read -r line; do
        [[ $line =~ ^\ \ ((-[a-zA-Z]),\ )?(--[a-z-]+)(\ ([^ ]+))? ]] || continue
        for option in ${BASH_REMATCH[2]} "${BASH_REMATCH[3]}"; do
            value_of[$option]=${BASH_REMATCH[5]}
        done
    done <<<"$help"

    local usage=${help%%$'\n'*} index word awaited=
    for ((index = 2; index <= COMP_CWORD; index++)); do
        word=${COMP_WORDS[index]}
        if [[ $awaited ]]; then
            # The shell splits --option=value into three words.
            ((index == COMP_CWORD)) || [[ $word == = ]] || awaited=
        elif [[ $word == -* ]]; then
            ((index == COMP_CWORD)) || { awaited=${value_of[$word]-} option=$word; }
        elif [[ $usage == *PROGRAM* ]]; then
            _midden_offer_for_program "$index"
            return
        fi
    done

    if [[ $awaited ]]; then
        [[ "$usage [$option $awaited]" =~ \[$option\ ([a-z0-9]+(\|[a-z0-9]+)+)\] ]] &&
            _midden_offer -W "${BASH_REMATCH[1]//|/ }"
    elif [[ $current == -* ]]; then
        _midden_offer -W "${!value_of[*]}"
    fi
    return 0
}

# Every value follows an equals sign, which the shell makes a word of.
_midden_memcheck() {
    local help index option typed words=("${COMP_WORDS[@]}")
    COMPREPLY=()
    for ((index = 1; index <= COMP_CWORD; index++)); do
        if [[ ${words[index]} != [-=:]* && ${words[index - 1]} != [=:] ]]; then
            _midden_offer_for_program "$index"
            return
        fi
    done
    help=$("${1/#\~\//$HOME/}" --help 2>/dev/null) || return
    if [[ ${words[COMP_CWORD]} == -* ]]; then
        _midden_offer -W "$(sed -n 's/^  \(-[a-z], \)\{0,1\}\(--[a-z-]*=\{0,1\}\).*/\2/p' <<<"$help")"
        [[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace 2>/dev/null
    else
        option=${words[COMP_CWORD - 2]} typed=${words[COMP_CWORD]}
        [[ $typed != = ]] || option=${words[COMP_CWORD - 1]} typed=
        [[ $help =~ \ "$option"=([a-z]+(\|[a-z]+)+) ]] &&
            mapfile -t COMPREPLY < <(compgen -W "${BASH_REMATCH[1]//|/ }" -- "$typed")
    fi
    return 0
}

complete -o default -F _midden midden
complete -o default -F _midden_memcheck midden-memcheck

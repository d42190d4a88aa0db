# shellcheck shell=bash
# Completion for yore. The program itself knows its commands, options and snapshots.

_yore() {
    local words cword found
    # Bash cuts words at these characters, and expects only the last part back.
    _init_completion -n '=@:' || return
    local typed=${words[cword]}
    local kept=${typed%"${COMP_WORDS[COMP_CWORD]#[=:]}"}
    [[ $kept == *@ && $COMP_WORDBREAKS == *@* ]] && kept=${kept%@}

    COMPREPLY=()
    while IFS= read -r found; do
        printf -v found %q "${found#"$kept"}"
        COMPREPLY+=("$found")
    done < <(yore --complete "${words[@]:1:cword}" 2>/dev/null)
}

complete -o default -F _yore yore

# Completion for yore. The program itself knows its commands, options and snapshots.

function __yore_candidates
    set -l words (commandline -opc)
    set -e words[1]
    set -l typed (commandline -ct)
    yore --complete $words "$typed" 2>/dev/null
end

complete -c yore -f -n 'count (__yore_candidates) >/dev/null' -a '(__yore_candidates)'

#compdef yore
# Completion for yore. The program itself knows its commands, options and snapshots.

local -a found
found=(${(f)"$(yore --complete "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
if (( $#found )); then
    compadd -a found
else
    _files
fi

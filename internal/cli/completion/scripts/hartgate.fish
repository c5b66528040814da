# Completion of hartgate for fish. Load it with: hartgate completion fish | source
function __hartgate_complete
    set -l line (commandline --current-process --cut-at-cursor | string collect)
    set -l program (commandline --current-process --tokenize | string match --invert --regex '^\w+=')[1]
    set program (string replace --regex '^~' $HOME -- $program)
    set -l answer (printf %s $line | $program __complete fish 2>/dev/null)
    if test "$answer[1]" = files
        set -l word (commandline --current-token --cut-at-cursor)
        set -l flag (string match --regex -- '^--[^=]*=' $word)
        printf '%s\n' "$flag"(__fish_complete_path (string replace --regex -- '^--[^=]*=' '' "$word"))
    else
        string join \n -- $answer[2..]
    end
end
complete --command hartgate --no-files --arguments '(__hartgate_complete)'

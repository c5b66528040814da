# Completion of hartgate for bash. Load it with: eval "$(hartgate completion bash)"
_hartgate() {
    local program=${COMP_WORDS[0]/#\~/$HOME} part=${2-${COMP_WORDS[COMP_CWORD]}} line kind word
    line=${COMP_LINE:0:COMP_POINT}
    [[ -n $line ]] || line=${COMP_WORDS[*]:0:COMP_CWORD+1}
    COMPREPLY=()
    {
        IFS= read -r kind
        while IFS= read -r word; do COMPREPLY+=("$word"); done
    } < <(printf %s "$line" | HARTGATE_COMPLETE_PART=$part "$program" __complete bash 2>/dev/null)
    case $kind in
    files) compopt -o default 2>/dev/null ;;
    stems) compopt -o nospace 2>/dev/null ;;
    esac
    return 0
}
complete -F _hartgate hartgate

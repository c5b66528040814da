#compdef hartgate
# Completion of hartgate for zsh. Load it after compinit with: source <(hartgate completion zsh)
_hartgate() {
    local entry word
    local -a answer described options
    answer=("${(@f)$(print -rn -- "${(j: :)words[1,CURRENT-1]} $QIPREFIX$PREFIX" | ${(Q)~words[1]} __complete zsh 2>/dev/null)}")
    if [[ $answer[1] == files ]]; then
        compset -P '--*='
        _files
        return
    fi
    [[ $answer[1] == stems ]] && options=(-S '')
    for entry in "${(@)answer[2,-1]}"; do
        word=${entry%%$'\t'*}
        word=${word//\\/\\\\}
        described+=("${word//:/\\:}:${entry#*$'\t'}")
    done
    _describe hartgate described "${(@)options}" -M 'm:{a-zA-Z}={A-Za-z}'
}
if [[ $funcstack[1] == _hartgate ]]; then
    _hartgate "$@"
else
    compdef _hartgate hartgate
fi

#compdef flightctl
eval "$(flightctl completions zsh)"
_flightctl "$@"

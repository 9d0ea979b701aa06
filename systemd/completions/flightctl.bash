# shellcheck shell=bash
# The installed program supplies its completions, so a cross build need not run it.
eval "$(flightctl completions bash)"

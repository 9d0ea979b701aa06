flightctl completions fish | source

"""The four questions that can be put to a `System`, each a package with its table of methods.

`signal` gives spectra, `gate_error` guides a search, `gate` scores its result, and `outcomes` gives
what a program reads out. Code above this layer imports those four and the modules beside them.
`engines`, `terms` and the modules within a question are private.
"""

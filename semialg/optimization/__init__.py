"""Polynomial optimization: moment relaxations, and the check that their minimizers are all found.

`routes.relax` is the entry. `hierarchy.climb` solves one group of variables with one moment matrix, and
`verification.check` judges it; `sparse/` does both clique by clique. `region.cut` makes the result a set.

`original` is a problem in the user's coordinates, and `problem` the same one scaled. Lengths and values are
scaled ones unless a docstring says otherwise. A tolerance whose comment gives no derivation was set by trial.
"""

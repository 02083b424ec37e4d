"""The updates of the parameters.

`base` says what an update is, `rules` gives each unknown its updates, and `plan` holds the list that results. Most of
the other files hold one update each, with its rule, and have a kernel of the same name in csrc/updates/.
"""

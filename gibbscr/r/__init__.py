"""The R package, whose source is in `package/`, and the Python side that installs it and answers its calls."""

# `gibbscr install-r` runs this in a folder that holds the package's source, and an empty library called "built".

if (!requireNamespace("coda", quietly = TRUE)) {
  stop("The R package coda is needed. In R, run install.packages(\"coda\"), and then try again.", call. = FALSE)
}
utils::install.packages("gibbscr", lib = "built", repos = NULL, type = "source")
if (!dir.exists("built/gibbscr")) quit(status = 1) # A failed installation is only a warning.

# This is the choice that install.packages() makes: the first library, or else the user's personal one.
default_library <- .libPaths()[1]
if (file.access(default_library, mode = 2) != 0) {
  default_library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1])
}
writeLines(default_library, "default-library", useBytes = TRUE)

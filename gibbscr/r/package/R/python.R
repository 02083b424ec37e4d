# Running gibbscr's command line. Base R starts a program only through a shell, so the command is made of fixed words
# and two quoted paths. All that the user gives travels in a file.

poll_seconds <- 0.05

# Returns the action's `value` and `warnings`, or raises its error.
ask_python <- function(action, request) {
  folder <- tempfile("gibbscr-call-", tempdir(check = TRUE))
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  version <- as.character(getNamespaceVersion("gibbscr"))
  write_wire(c(list(action = action, version = version), request), file.path(folder, "request"))

  run_python(folder, show_progress = isTRUE(request$progress))
  if (!file.exists(file.path(folder, "answer"))) {
    last_words <- utils::tail(readLines(file.path(folder, "log"), warn = FALSE), 20)
    refuse("Python ended without an answer. It may have run out of memory.\n", paste(last_words, collapse = "\n"))
  }
  answer <- read_wire(file.path(folder, "answer"))
  if (!is.null(answer$error)) {
    raise_warnings(answer$warnings)
    stop(errorCondition(answer$error, class = c(answer$class, "gibbscr_error")))
  }
  answer
}

run_python <- function(folder, show_progress) {
  # Python stops when this pipe closes, as it does after an interrupt or a crash of R. Closing it waits for Python.
  process <- start_python(folder)
  on.exit(close(process))
  shown <- 0
  repeat {
    ended <- file.exists(file.path(folder, "ended"))
    if (show_progress) shown <- relay_log(file.path(folder, "log"), shown)
    if (ended) break
    Sys.sleep(poll_seconds)
  }
}

start_python <- function(folder) {
  python <- remembered_python()
  before <- Sys.getenv(names(python$variables), unset = NA, names = TRUE)
  on.exit(set_variables(before))
  set_variables(python$variables)

  quoted <- function(...) shQuote(file.path(...))
  # With -P, no file in the working directory can take the place of one of Python's modules.
  command <- paste(
    quoted(python$program), "-P -X utf8 -m gibbscr answer-r", quoted(folder), if (interactive()) "--watched",
    ">", quoted(folder, "log"), "2>&1"
  )
  mark_the_end <- paste("echo >", quoted(folder, "ended"))
  if (.Platform$OS.type == "windows") {
    return(pipe(paste0("\"", command, " & ", mark_the_end, "\""), "w"))
  }
  # The trap keeps the shell waiting for Python after Ctrl-C.
  pipe(paste("trap : INT;", command, ";", mark_the_end), "w")
}

# `gibbscr install-r` leaves a file with the path of its Python, and then lines of the form NAME=value.
remembered_python <- function() {
  note <- system.file("python", package = "gibbscr")
  lines <- if (nzchar(note)) readLines(note) else ""
  if (!file.exists(lines[1])) {
    refuse("The Python of this package was not found. In a terminal, run: gibbscr install-r")
  }
  list(program = lines[1], variables = stats::setNames(sub("^[^=]*=", "", lines[-1]), sub("=.*", "", lines[-1])))
}

set_variables <- function(variables) {
  unset <- is.na(variables) | !nzchar(variables)
  Sys.unsetenv(names(variables)[unset])
  if (!all(unset)) do.call(Sys.setenv, as.list(variables[!unset]))
}

# Shows what the log has gained, and returns how many of its bytes have now been shown.
relay_log <- function(path, shown) {
  size <- file.size(path)
  if (is.na(size) || size == shown) {
    return(shown)
  }
  connection <- file(path, "rb")
  on.exit(close(connection))
  seek(connection, shown)
  text <- rawToChar(readBin(connection, "raw", size - shown))
  message(iconv(text, "UTF-8", "", sub = "#"), appendLF = FALSE)
  size
}

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "gibbscr_error"))
}

raise_warnings <- function(texts) {
  for (text in unique(texts)) warning(warningCondition(text, class = "gibbscr_warning"))
}

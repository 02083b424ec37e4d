# The code, data and initial values of a BUGS model, from the many forms in which scripts give them.

# `caller` is the environment in which data that are given by name are looked up.
bugs_model <- function(code, data, inits, chains, caller, seed = NULL, directory = NULL) {
  chains <- whole_number(chains, "The number of chains", 1)
  code <- read_code(code, directory)
  data <- read_data(data, names_in_code(code$text), caller, directory)
  seed <- checked_seed(seed)
  inits <- with_seed(seed, inits_by_chain(inits, chains, directory))
  if (is.null(seed)) {
    seed <- checked_seed(unlist(lapply(inits, `[[`, ".RNG.seed")))
  }
  starts <- lapply(inits, function(chain) numeric_values(chain[!startsWith(names_of(chain), ".RNG.")], "initial value"))
  source <- list(code = code$text, name = code$name, data = data, inits = starts)
  model <- new_model(source, chains, seed)
  model$inits <- inits
  model$code_file <- code$file
  model
}

read_code <- function(code, directory) {
  from_lines <- function(lines, name, file = name) {
    list(text = paste0(as_utf8(lines), "\n", collapse = ""), name = name, file = file)
  }
  if (is.function(code)) {
    return(from_lines(deparse_model(body(code)), "an R function"))
  }
  if (is.call(code)) {
    return(from_lines(c(deparse_model(code, "nimbleCode("), ")"), "nimbleCode"))
  }
  if (inherits(code, "connection")) {
    if (!isOpen(code)) on.exit(close(code))
    return(from_lines(readLines(code, warn = FALSE), "a connection"))
  }
  if (!is_text(code)) {
    refuse("The model must be the name of a file, a connection, or an R function.")
  }
  if (grepl("~.*\\(", code, useBytes = TRUE) && !suppressWarnings(file.exists(code))) {
    return(from_lines(code, "BUGS code"))
  }
  from_lines(read_text(existing_file(code, directory, "model")), basename(code), code)
}

deparse_model <- function(code, opening = "model") {
  if (!identical(code[[1]], as.name("{"))) code <- call("{", code)
  lines <- deparse(code, width.cutoff = 500, control = "digits17")
  c(paste(opening, lines[1]), lines[-1])
}

# Files from Windows may be in UTF-16 or in its Western code page.
read_text <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  if (paste(bytes[1:2], collapse = "") %in% c("fffe", "feff")) {
    return(iconv(list(bytes), "UTF-16", "UTF-8"))
  }
  if (any(bytes == 0)) {
    refuse(path, " is not a text file. If it is a WinBUGS document (.odc), save it as plain text.")
  }
  text <- rawToChar(bytes)
  if (validUTF8(text)) text else iconv(text, "CP1252", "UTF-8", sub = "?")
}

existing_file <- function(path, directory, what) {
  candidates <- c(if (!is.null(directory)) file.path(directory, path), path)
  found <- candidates[utils::file_test("-f", candidates)]
  if (!length(found)) {
    refuse("The ", what, " file \"", candidates[1], "\" does not exist.")
  }
  normalizePath(found[1])
}

names_in_code <- function(text) {
  uncommented <- gsub("#[^\n\r]*", "", text, useBytes = TRUE)
  words <- strsplit(uncommented, "[][(){}<>=~+*/^%!&|:;,[:space:]-]+", useBytes = TRUE)[[1]]
  unique(words[nzchar(words)])
}

is_named_in <- function(labels, used) {
  as_bytes <- function(texts) `Encoding<-`(as_utf8(texts), "bytes")
  as_bytes(as.character(labels)) %in% as_bytes(used)
}

# Returns a list of numeric arrays, or the paths of files that hold them.
read_data <- function(data, used, caller, directory) {
  if (is.environment(data)) {
    return(numeric_values(Filter(is_data, mget(intersect(used, ls(data)), data)), "variable"))
  }
  if (is_list_of_names(data)) {
    data <- unlist(data, use.names = FALSE)
  }
  if (is.character(data)) {
    found <- vapply(data, function(name) !is.null(find_data(name, caller)), NA)
    if (!any(found) && any(grepl("[./]", data))) {
      return(vapply(data, existing_file, "", directory, "data"))
    }
    if (!all(found)) {
      refuse("The data name objects that were not found: ", toString(data[!found]), ".")
    }
    data <- sapply(unique(data), find_data, caller, simplify = FALSE)
  }
  require_names(data, "The data")
  is_used <- is_named_in(names(data), used)
  if (!all(is_used)) {
    raise_warnings(paste0("The model does not use these data: ", toString(names(data)[!is_used]), "."))
  }
  numeric_values(as.list(data)[is_used], "variable")
}

is_list_of_names <- function(data) {
  is.list(data) && length(data) > 0 && is.null(names(data)) && all(vapply(data, is_text, NA))
}

# Functions are passed over, since data often have names such as `c`, `t` and `f`.
find_data <- function(name, place) {
  while (!identical(place, emptyenv())) {
    value <- get0(name, place, inherits = FALSE)
    if (!is.null(value) && !is.function(value)) {
      return(value)
    }
    place <- parent.env(place)
  }
  NULL
}

is_data <- function(value) {
  is.numeric(value) || is.logical(value) || is.factor(value) || is.data.frame(value)
}

numeric_values <- function(values, what) {
  values <- Filter(Negate(is.null), values)
  repeated <- unique(names(values)[duplicated(names(values))])
  for (name in repeated) {
    if (length(unique(values[names(values) == name])) > 1) {
      refuse("The ", what, " ", name, " is given twice, with different values.")
    }
  }
  values <- values[!duplicated(names(values))]
  Map(as_numbers, values, sprintf("The %s %s", what, names(values)))
}

# A factor gives its codes, and a data frame gives a matrix, as in JAGS.
as_numbers <- function(value, label) {
  parts <- if (is.data.frame(value)) value else list(value)
  if (!all(vapply(parts, is_data, NA))) {
    refuse(label, " must hold numbers, logicals or factors. Convert text with factor() or as.numeric().")
  }
  if (is.factor(value)) warn_of_numeric_labels(levels(value), label)
  if (is.data.frame(value)) {
    value <- as.matrix(as.data.frame(lapply(value, as_numbers, label)))
  }
  structure(as.double(value), dim = if (length(dim(value)) > 1) dim(value))
}

warn_of_numeric_labels <- function(labels, label) {
  numbers <- suppressWarnings(as.numeric(labels))
  if (!anyNA(numbers) && any(numbers != seq_along(numbers))) {
    coding <- toString(paste(seq_along(labels), "for", labels), width = 60)
    raise_warnings(paste0(
      label, " is a factor, which gives the model its codes and not its labels: ", coding,
      ". For the labels, use as.numeric(as.character(x)). For the codes without this warning, use as.integer(x)."
    ))
  }
}

require_names <- function(values, label) {
  if (!is.null(values) && (!is.list(values) || !all(nzchar(names_of(values))))) {
    refuse(label, " must be a list in which every element has a name.")
  }
}

# Returns a list for each chain, or an empty list if there are no initial values.
inits_by_chain <- function(inits, chains, directory) {
  if (is.function(inits)) {
    make <- inits
    takes_chain <- "chain" %in% names(formals(make))
    inits <- lapply(seq_len(chains), function(chain) if (takes_chain) make(chain = chain) else make())
    # Some scripts have a function that returns the lists of all the chains.
    if (is_list_of_lists(inits[[1]])) inits <- inits[[1]]
  } else if (is.character(inits)) {
    files <- lapply(inits, existing_file, directory, "inits")
    inits <- lapply(files, function(file) ask_python("read", list(file = file))$value)
  } else if (length(inits) && !is_list_of_lists(inits)) {
    inits <- rep(list(inits), chains)
  }
  if (length(inits) && length(inits) != chains) {
    refuse("There are initial values for ", length(inits), " chains, but the run has ", chains, ".")
  }
  lapply(inits, require_names, "The initial values of a chain")
  unname(lapply(inits, as.list))
}

is_list_of_lists <- function(values) {
  is_chain <- function(value) is.list(value) && !is.data.frame(value)
  is.list(values) && length(values) > 0 && all(vapply(values, is_chain, NA))
}

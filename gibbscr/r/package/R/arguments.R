# Checks of arguments, and seeds.

`%||%` <- function(value, default) {
  if (is.null(value)) default else value
}

names_of <- function(values) {
  names(values) %||% character(length(values))
}

is_text <- function(value) {
  is.character(value) && length(value) == 1 && !is.na(value)
}

# NULL stays NULL. A fraction is rounded down, since scripts write lengths such as `ni / 3`.
whole_number <- function(value, label, least) {
  if (is.null(value)) {
    return(NULL)
  }
  if (!is.numeric(value) || length(value) != 1 || !is.finite(value) || value < least) {
    refuse(label, " must be one number that is at least ", least, ", not ", deparse(value, nlines = 1), ".")
  }
  floor(as.vector(value))
}

yes_or_no <- function(value, label) {
  answer <- if (is.atomic(value) && length(value) == 1) as.logical(value) else NA
  if (is.na(answer)) {
    refuse(label, " must be TRUE or FALSE.")
  }
  answer
}

# The draws that each chain keeps of `iterations`, which include the burn-in. NULL means until convergence.
kept_draws <- function(iterations, burnin, thin) {
  if (is.null(iterations)) {
    return(NULL)
  }
  iterations <- whole_number(iterations, "The number of iterations", 1)
  burnin <- whole_number(burnin, "The burn-in", 0) %||% 0
  draws <- (iterations - burnin) %/% whole_number(thin, "The thinning", 1)
  if (draws < 1) {
    refuse(iterations, " iterations leave no draw after a burn-in of ", burnin, " and thinning by ", thin, ".")
  }
  draws
}

# A method must take `...`, but has no use for it.
refuse_others <- function(...) {
  if (...length()) {
    labels <- names_of(as.list(substitute(list(...)))[-1])
    refuse("Unknown arguments: ", toString(ifelse(nzchar(labels), labels, "one without a name")), ".")
  }
}

# The full names, among those that are `known`, of arguments that may be abbreviated. No argument is evaluated.
full_names <- function(known, ...) {
  known[stats::na.omit(pmatch(...names(), known))]
}

# The values of the arguments without names. The others are not evaluated.
unnamed_arguments <- function(...) {
  places <- which(!nzchar(names_of(as.list(substitute(list(...)))[-1])))
  values <- vector("list", length(places))
  for (place in seq_along(places)) values[place] <- list(...elt(places[place]))
  values
}

checked_seed <- function(seed) {
  if (!is.null(seed) && (!is.numeric(seed) || !length(seed) || !all(is.finite(seed)))) {
    refuse("A seed must be a number.")
  }
  if (!is.null(seed)) as.double(seed)
}

# Evaluates `code` with R's random numbers set by `seed`, if there is one, and then puts them back as they were.
with_seed <- function(seed, code) {
  if (!is.null(seed)) {
    before <- globalenv()$.Random.seed
    session <- globalenv()
    on.exit(if (is.null(before)) rm(".Random.seed", envir = session) else session$.Random.seed <- before)
    set.seed(sum(seed) %% .Machine$integer.max)
  }
  code
}

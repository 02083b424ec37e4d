# What gibbscr adds: the formula families, run files and the report.

gibbscr_fit <- function(data, model = "cjs", ..., n.chains = 4, n.iter = NULL, n.burnin = 0, n.thin = 1, monitor = NULL,
                        latent = NULL, seed = NULL, n.cores = NULL, verbose = TRUE, run.file = NULL,
                        overwrite = FALSE) {
  options <- list(...)
  require_names(options, "The formulas and options")
  if (!is_text(model)) {
    refuse("The model must be the name of a family, such as \"cjs\". Give each formula by name, as in phi = ~ sex.")
  }
  if (anyDuplicated(names(options))) {
    refuse(names(options)[anyDuplicated(names(options))], " is given twice.")
  }
  names(options) <- chartr(".", "_", names(options))
  source <- list(family = model, data = as_option(data), options = lapply(options, as_option))
  chains <- new_model(source, whole_number(n.chains, "n.chains", 1), checked_seed(seed))
  settings <- jagsui_settings(
    n.iter = n.iter, n.burnin = n.burnin, n.thin = n.thin, n.cores = n.cores, verbose = verbose, run.file = run.file,
    overwrite = overwrite
  )
  result <- first_jags_result(chains, monitor, settings, latent = latent)
  raise_warnings(result$warnings)
  result
}

# An option in the form that gibbscr/r/models.py reads.
as_option <- function(value) {
  if (inherits(value, "formula")) {
    if (length(value) != 2) refuse("A formula has nothing on its left. Write it as in phi = ~ sex.")
    terms <- with_breaks(value[[2]], environment(value))
    return(paste("~", paste(deparse(terms, width.cutoff = 500, control = "digits17"), collapse = " ")))
  }
  if (is_table(value)) {
    return(as_table(as.data.frame(value)))
  }
  if (is.list(value) || (!is.null(names(value)) && is.numeric(value))) {
    return(lapply(value, as_option))
  }
  if (inherits(value, c("factor", "Date"))) as.character(value) else value
}

# The breaks and labels of `cut` are often objects of the script, so they are replaced by their values.
with_breaks <- function(term, place) {
  if (!is.call(term)) {
    return(term)
  }
  is_cut <- identical(term[[1]], as.name("cut"))
  for (argument in seq_along(term)[-1]) {
    is_setting <- is_cut && argument > 2
    value <- if (is_setting) unname(eval(term[[argument]], place)) else with_breaks(term[[argument]], place)
    term[argument] <- list(if (is.integer(value)) as.double(value) else value)
  }
  term
}

is_table <- function(value) {
  is.data.frame(value) || (is.matrix(value) && is.character(value))
}

as_table <- function(frame) {
  flat <- do.call(data.frame, c(frame, check.names = FALSE)) # A matrix in a column becomes several columns.
  has_row_names <- is.character(attr(frame, "row.names"))
  list(.columns = lapply(flat, as_column), .rows = if (has_row_names) rownames(frame))
}

as_column <- function(values) {
  if (inherits(values, c("Date", "POSIXt"))) values <- as_written(values)
  if (is.character(values) || is.factor(values)) {
    codes <- if (is.factor(values)) factor(values) else factor(values, unique(values))
    return(list(kind = if (is.factor(values)) "factor" else "text", values = as.double(codes), levels = levels(codes)))
  }
  list(kind = if (is.logical(values)) "logical" else "number", values = as.double(values))
}

# Times keep the clock of their own zone, so that a capture keeps its date. If they name that zone, it goes with them,
# so that two tables can be aligned. Times that are all at midnight are dates.
as_written <- function(times) {
  if (all(format(times, "%H%M%S") %in% c("000000", NA))) {
    return(format(times, "%Y-%m-%d"))
  }
  has_zone <- any(nzchar(attr(times, "tzone")[1]))
  format(times, if (has_zone) "%Y-%m-%d %H:%M:%S%z" else "%Y-%m-%d %H:%M:%S")
}

gibbscr_resume <- function(run.file, verbose = TRUE) {
  started <- Sys.time()
  file <- existing_file(full_path(run.file, "run.file"), NULL, "run")
  answer <- ask_python("resume", list(file = file, progress = yes_or_no(verbose, "verbose")))
  run <- as_run(answer, answer$value$monitor)
  model <- new_model(list(run = file), run$chains, as.numeric(run$seed))
  remember_run(model, run, file)
  raise_warnings(run$warnings)
  jags_result(run, model, jagsui_settings(n.burnin = run$burnin, n.thin = run$thin, verbose = verbose), started)
}

gibbscr_report <- function(x, file = "report.html", overwrite = FALSE) {
  run_file <- if (is.character(x)) full_path(x, "x") else model_of(x)$last$file
  if (is.null(run_file) || !file.exists(run_file)) {
    refuse("The run's file was not found. Name one with run.file = when you fit the model, and it will outlast R.")
  }
  out <- full_path(file, "file")
  answer <- ask_python("report", list(file = run_file, out = out, force = yes_or_no(overwrite, "overwrite")))
  raise_warnings(answer$warnings)
  invisible(out)
}

model_of <- function(x) {
  model <- if (inherits(x, "gibbscr_jags")) x$model else attr(x, "model") %||% x
  if (!inherits(model, "gibbscr_model")) {
    refuse("This needs a model or a result that was made by gibbscr.")
  }
  model
}

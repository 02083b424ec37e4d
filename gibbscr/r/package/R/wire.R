# The binary files in which R and Python exchange values. gibbscr/r/wire.py gives the format.

wire_tags <- c(null = 0L, numbers = 1L, texts = 2L, list = 3L, flag = 4L)

write_wire <- function(value, path) {
  connection <- file(path, "wb")
  on.exit(close(connection))
  write_value(value, connection)
}

read_wire <- function(path) {
  connection <- file(path, "rb")
  on.exit(close(connection))
  read_value(connection)
}

write_value <- function(value, connection) {
  write_counts <- function(...) writeBin(as.integer(c(...)), connection, size = 4, endian = "little")
  if (is.null(value)) {
    write_counts(wire_tags[["null"]])
  } else if (isTRUE(value) || isFALSE(value)) {
    write_counts(wire_tags[["flag"]], value)
  } else if (is.character(value)) {
    write_counts(wire_tags[["texts"]], length(value))
    writeBin(as_utf8(value), connection, useBytes = TRUE)
  } else if (is.list(value)) {
    write_counts(wire_tags[["list"]])
    write_value(as.character(names(value)), connection)
    write_counts(length(value))
    lapply(value, write_value, connection)
  } else {
    shape <- if (is.null(dim(value)) && length(value) != 1) length(value) else dim(value)
    write_counts(wire_tags[["numbers"]], length(shape), shape)
    writeBin(as.double(value), connection, endian = "little")
  }
}

read_value <- function(connection) {
  read_counts <- function(n = 1) readBin(connection, "integer", n, size = 4, endian = "little")
  switch(names(wire_tags)[read_counts() + 1],
    null = NULL,
    flag = read_counts() == 1,
    texts = {
      texts <- readBin(connection, "character", read_counts())
      Encoding(texts) <- "UTF-8"
      texts
    },
    list = {
      labels <- read_value(connection)
      values <- lapply(seq_len(read_counts()), function(place) read_value(connection))
      if (length(labels)) stats::setNames(values, labels) else values
    },
    numbers = {
      shape <- read_counts(read_counts())
      numbers <- readBin(connection, "double", prod(shape), endian = "little")
      if (length(shape) > 1) dim(numbers) <- shape
      numbers
    }
  )
}

# In the C locale R would turn each byte beyond ASCII into an escape, so text that is already UTF-8 is left alone.
as_utf8 <- function(texts) {
  texts <- as.vector(texts)
  convert <- Encoding(texts) == "latin1" | !validUTF8(texts)
  texts[convert] <- enc2utf8(texts[convert])
  texts
}

# This file calls Python, and converts values on their way there and back. Arrays cross as raw
# bytes, which works with every pairing of reticulate and NumPy versions. The Python side is in
# predreg/_bridge.

# Returns a vector or a matrix as a list of its `bytes`, as doubles in column order, and its
# `shape`. NULL stays NULL.
pack <- function(values) {
  if (is.null(values)) {
    return(NULL)
  }
  if (inherits(values, "integer64")) values <- from_integer64(values)
  shape <- if (is.matrix(values)) dim(values) else length(values)
  attributes(values) <- NULL
  list(bytes = writeBin(as.double(values), raw()), shape = as.list(shape))
}

# Packs one column so that Python can tell whether it is logical, numeric or categorical.
pack_column <- function(values) {
  if (is.logical(values)) {
    return(list(flags = pack(values)))
  }
  if (is.numeric(values)) {
    return(pack(values))
  }
  values <- as.factor(values)
  list(codes = pack(values), levels = as.list(enc2utf8(levels(values))))
}

# Packs a data frame. List columns and matrices of several columns are left out.
pack_frame <- function(rows) {
  flat <- Filter(function(column) is.atomic(column) && NCOL(column) == 1, as.list(rows))
  columns <- unname(lapply(flat, function(column) pack_column(drop(column))))
  list(names = as.list(enc2utf8(as.character(names(flat)))), columns = columns, nrow = nrow(rows))
}

# Returns a table that Python has sent as a data frame.
unpack_frame <- function(table) {
  table <- unpack(table)
  unpack_column <- function(column) {
    if (!is.null(column[["codes"]])) {
      levels <- as.character(unlist(column$levels))
      labels <- levels[column$codes]
      return(if (column$is_text) labels else factor(labels, levels, ordered = column$is_ordered))
    }
    column[["numbers"]] %||% as.logical(column$flags)
  }
  columns <- stats::setNames(lapply(table$columns, unpack_column), unlist(table$names))
  structure(columns, class = "data.frame", row.names = seq_len(table$nrow))
}

# Returns Python's reply with each packed array turned into numbers, and each message into text. NaN
# becomes NA. `context` is described in messages.R.
unpack <- function(value, context = list()) {
  if (!is.list(value) || inherits(value, "python.builtin.object")) {
    return(value)
  }
  if (identical(names(value), "message_parts")) {
    return(spell(value$message_parts, context))
  }
  if (!setequal(names(value), c("bytes", "shape"))) {
    return(lapply(value, unpack, context))
  }
  shape <- unlist(value$shape)
  numbers <- readBin(value$bytes, "double", prod(shape))
  numbers[is.nan(numbers)] <- NA
  if (length(shape) > 1) dim(numbers) <- shape
  numbers
}

# Drops the NULL elements of a named list, and returns what Python will receive as a dict. An empty
# list needs special care, because reticulate makes a dict only of a list that has names.
as_dict <- function(values) {
  values <- without_null(values)
  if (length(values)) values else reticulate::dict()
}

# Runs one of the actions in predreg/_bridge with the named arguments in `...`, and returns its
# value. Python's warnings and errors are signalled as R conditions, worded with the help of
# `context` (see messages.R). `host`, from new_host(), lets Python call R's own models.
ask_python <- function(action, ..., context = list(), host = NULL) {
  reply <- unpack(bridge()$call(action, list(...), host$callbacks), context)
  if (!is.null(host)) signal_caught(host, has_failed = !is.null(reply$error))
  for (message in Filter(nzchar, reply$warnings)) warn(message)
  if (!is.null(reply$error)) abort(reply$error)
  reply$value
}

# Returns the `python` field of a fit or a stream. Its `stored` element is the model in predreg's
# file format, which survives saveRDS(); it is NULL if the model cannot be saved. Its `cache` holds
# the live Python object, which does not survive.
keep_model <- function(reply) {
  cache <- list2env(list(handle = reply$handle), parent = emptyenv())
  list(stored = reply$stored, cache = cache)
}

# Returns the Python object of a fit or a stream, and first restores it from the stored bytes if it
# is gone.
python_model <- function(object) {
  cache <- object$python$cache
  if (reticulate::py_is_null_xptr(cache$handle)) {
    if (is.null(object$python$stored)) {
      abort(
        "This fit holds a Python object, such as a scikit-learn estimator, which does not ",
        "survive saveRDS(). Fit it again, or use least_squares() or penalized_glm()."
      )
    }
    cache$handle <- ask_python(
      "restore",
      stored = object$python$stored, models = as_dict(object$learners[["sent"]]),
      host = host_of(object)
    )
  }
  cache$handle
}

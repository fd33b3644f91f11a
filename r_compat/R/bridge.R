# Calling Python. Arrays cross as raw bytes, which works with every pairing of reticulate and NumPy.

python <- new.env(parent = emptyenv())

bridge <- function() {
  if (is.null(python$bridge)) {
    module <- tryCatch(reticulate::import("predreg"), error = identity)
    if (inherits(module, "error")) {
      cause <- grep("Error", strsplit(conditionMessage(module), "\n")[[1]], value = TRUE)
      abort_python("cannot be imported", utils::tail(cause, 1))
    }
    # Any folder named predreg in the working directory imports, as an empty package.
    if (!reticulate::py_has_attr(module, "__version__")) abort_python("is not installed")
    found <- module$`__version__`
    wanted <- paste0(utils::packageVersion("predreg")[, 1:2], ".")
    if (!startsWith(found, wanted)) {
      abort_python(paste0("has version ", found, ", but this R package needs ", wanted, "x"))
    }
    python$bridge <- reticulate::import("predreg._bridge")
  }
  python$bridge
}

abort_python <- function(problem, cause = character()) {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  tried <- if (reticulate::py_available()) reticulate::py_config()$python else chosen
  # A Python that the user chose will be chosen again, so the package has to go there.
  into <- if (nzchar(chosen)) paste0(", envname = NULL, python = ", deparse(tried))
  abort(
    "The Python package predreg ", problem, ".\n",
    "Python tried: ", if (nzchar(tried)) tried else "none was found", "\n",
    if (length(cause)) paste0(cause, "\n"),
    "Run this, then restart R:\n",
    "  predreg::install_predreg(\"<path or git URL of predreg>\"", into, ")"
  )
}

pack <- function(values) {
  if (is.null(values)) {
    return(NULL)
  }
  shape <- if (is.matrix(values)) dim(values) else length(values)
  attributes(values) <- NULL
  list(bytes = writeBin(as.double(values), raw()), shape = as.list(shape))
}

unpack <- function(value) {
  if (!is.list(value) || inherits(value, "python.builtin.object")) {
    return(value)
  }
  if (!setequal(names(value), c("bytes", "shape"))) {
    return(lapply(value, unpack))
  }
  shape <- unlist(value$shape)
  numbers <- readBin(value$bytes, "double", prod(shape))
  numbers[is.nan(numbers)] <- NA
  if (length(shape) > 1) dim(numbers) <- shape
  numbers
}

# reticulate makes a dict only of a list that has names.
as_dict <- function(values) {
  values <- Filter(Negate(is.null), values)
  if (length(values)) values else reticulate::dict()
}

# `rows` and `groups` say what Python's row numbers and group numbers stand for in messages.
ask_python <- function(action, ..., rows = NULL, groups = NULL) {
  reply <- bridge()$call(action, list(...), pack(rows))
  for (message in reply$warnings) {
    warning(warningCondition(name_groups(message, groups), class = "predreg_warning"))
  }
  if (!is.null(reply$error)) abort(reply$error)
  unpack(reply$value)
}

name_groups <- function(message, groups) {
  place <- regexpr("(?<=group\\(s\\) )[0-9]+(, [0-9]+)*", message, perl = TRUE)
  if (place > 0) {
    numbers <- as.integer(strsplit(regmatches(message, place), ", ")[[1]])
    regmatches(message, place) <- toString(sQuote(groups[numbers], FALSE))
  }
  message
}

# A model lives in R as the bytes of the stored format, so that it survives saveRDS().
# The Python object is only a cache.
keep_model <- function(reply) {
  cache <- list2env(list(handle = reply$handle), parent = emptyenv())
  list(stored = reply$stored, cache = cache)
}

python_model <- function(object) {
  cache <- object$python$cache
  if (reticulate::py_is_null_xptr(cache$handle)) {
    if (is.null(object$python$stored)) {
      abort(
        "This fit holds a Python object, such as a scikit-learn estimator, which does not ",
        "survive saveRDS(). Fit it again, or use least_squares() or penalized_glm()."
      )
    }
    cache$handle <- ask_python("restore", stored = object$python$stored)
  }
  cache$handle
}

# This file tells the user what to do when the Python package cannot be used. Each piece of advice
# has to work when it is followed.

# Stops with a message that gives the `problem`, the Python that was tried and a remedy. `cause` is
# a line from the error, if there was one.
abort_python <- function(problem, cause = character()) {
  found <- python_tried()
  tried <- found$path
  setting <- if (!nzchar(tried) || found$is_temporary) setting_in_the_way()
  declared <- if (!nzchar(tried)) declared_sources()
  abort(
    "The Python package predreg ", problem, ".\n",
    "Python tried: ", if (nzchar(tried)) tried else "none was found",
    if (is.character(found$chooser)) paste0(" (chosen by ", found$chooser, ")"), "\n",
    paste(sprintf("%s\n", c(cause, setting)), collapse = ""),
    if (length(declared)) paste0("py_require(", deparse1(declared), ") was not installed.\n"),
    remedy(tried, found$is_temporary, is_outranked = !is.null(setting))
  )
}

# Returns the `path` of the Python that reticulate started or would start, which is empty if there
# is none, and its `chooser`. `is_temporary` says whether it is a throwaway one of reticulate's.
python_tried <- function() {
  has_started <- reticulate::py_available()
  if (!has_started && nzchar(chosen_python())) {
    return(list(path = chosen_python(), chooser = "RETICULATE_PYTHON", is_temporary = FALSE))
  }
  config <- if (has_started) reticulate::py_config() else attempt(discovered_python())
  is_temporary <- isTRUE(config$ephemeral)
  list(path = config$python %||% "", chooser = config$forced, is_temporary = is_temporary)
}

# Returns a sentence about the setting that keeps reticulate from looking at any installed Python,
# or NULL if there is none.
setting_in_the_way <- function() {
  named <- function(name, effect) {
    paste0("The setting ", name, "=", Sys.getenv(name), " is in the way: it ", effect, ".")
  }
  temporary <- "makes reticulate use a temporary Python of its own, and no other"
  if (Sys.getenv("RETICULATE_PYTHON") == "managed") {
    return(named("RETICULATE_PYTHON", temporary))
  }
  if (nzchar(Sys.getenv("RETICULATE_PYTHON_ENV"))) {
    return(named("RETICULATE_PYTHON_ENV", "does not name an environment that exists"))
  }
  is_managed <- tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV")) %in% c("true", "1", "yes")
  if (has_managed_python() && is_managed) named("RETICULATE_USE_MANAGED_VENV", temporary)
}

# Returns advice for when the Python at the path `tried` lacks the right package. `is_temporary`
# says whether that is a throwaway environment of reticulate's, and `is_outranked` whether a setting
# keeps reticulate from finding any other.
#
# Whatever made reticulate choose this Python will do so again. So either the package must be
# installed there, or RETICULATE_PYTHON, which outranks every other setting, must name another.
remedy <- function(tried, is_temporary, is_outranked = FALSE) {
  own <- environment_python("r-predreg")
  is_own <- normalizePath(dirname(tried), mustWork = FALSE) ==
    normalizePath(dirname(own), mustWork = FALSE)
  if (is_own && !reticulate::py_available()) {
    return(paste0(
      "R cannot start the Python of the environment r-predreg. Run this, then restart R:\n",
      removal_of(own), "\n", install_call()
    ))
  }
  would_be_chosen <- !is_outranked & (is_temporary | !nzchar(tried))
  if (is_own || would_be_chosen) {
    return(paste0("Run this, then restart R:\n", install_call()))
  }
  # If Python has not started, then R cannot start it, and installing there would not help.
  can_take_it <- !is_temporary && reticulate::py_available() && takes_packages(tried)
  remedy_for_other(tried, own, can_take_it)
}

# Does the work of remedy() when something has chosen another Python than our `own`.
remedy_for_other <- function(tried, own, can_take_it) {
  choose <- paste0(
    "Restart R, and run this before anything else, or put the setting in .Renviron:\n",
    "  Sys.setenv(RETICULATE_PYTHON = ", deparse(own), ")"
  )
  version <- python_says(own, "import predreg; print(predreg.__version__)")
  is_ready <- isTRUE(startsWith(version, wanted_version()))
  here <- if (can_take_it) {
    paste0(", then restart R:\n", install_call(", envname = NULL, python = ", deparse(tried)))
  }
  if (is_ready) {
    return(paste0(
      "The environment r-predreg has the package, but was not chosen. ", choose,
      if (!is.null(here)) paste0("\nOr install it for the Python that was tried", here)
    ))
  }
  if (!is.null(here)) {
    return(paste0("Run this", here))
  }
  obstacle <- if (nzchar(tried)) "That Python cannot take the package. "
  paste0(obstacle, "Run this:\n", install_call(), "\n", choose)
}

install_call <- function(...) {
  paste0("  predreg::install_predreg(\"<path or git URL of predreg>\"", ..., ")")
}

# Returns a line of R code that removes the virtual environment of this Python.
removal_of <- function(python) {
  paste0("  unlink(", deparse(dirname(dirname(python))), ", recursive = TRUE)")
}

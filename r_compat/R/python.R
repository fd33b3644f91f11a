# Finding the Python package, and saying what to do when that fails.

python <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  if (!reticulate::py_available()) {
    # This starts nothing. It has reticulate prefer our environment, whatever is imported first.
    reticulate::import("predreg", delay_load = list(environment = "r-predreg"))
    # Only the version is declared: by name, predreg would be looked up on PyPI, where it is not.
    if (has_managed_python()) declare_python(python_version = ">=3.11")
  }
}

has_managed_python <- function() {
  "py_require" %in% getNamespaceExports("reticulate")
}

declare_python <- function(...) {
  getExportedValue("reticulate", "py_require")(...)
}

#' @rdname install_predreg
#' @export
predreg_available <- function() {
  !is.null(attempt(bridge()))
}

bridge <- function() {
  if (is.null(python$bridge)) {
    if (would_build_python_in_vain()) abort_python("is not installed")
    module <- tryCatch(reticulate::import("predreg"), error = identity)
    if (inherits(module, "error")) {
      lines <- strsplit(conditionMessage(module), "\n")[[1]]
      cause <- c(lines[1], grep("Error", lines, value = TRUE))
      abort_python("cannot be imported", utils::tail(cause, 1))
    }
    # Any folder named predreg in the working directory imports, as an empty package.
    if (!reticulate::py_has_attr(module, "__version__")) abort_python("is not installed")
    found <- module$`__version__`
    wanted <- wanted_version()
    if (!startsWith(found, wanted)) {
      abort_python(paste0("has version ", found, ", but this R package needs ", wanted, "x"))
    }
    python$bridge <- reticulate::import("predreg._bridge")
  }
  python$bridge
}

wanted_version <- function() {
  paste0(utils::packageVersion("predreg")[, 1:2], ".")
}

# When no Python is chosen, a recent reticulate downloads one with the declared packages.
would_build_python_in_vain <- function() {
  if (!has_managed_python() || reticulate::py_available() || nzchar(chosen_python())) {
    return(FALSE)
  }
  found <- tryCatch(reticulate::py_discover_config("predreg"), error = identity)
  is.null(found) && !any(grepl("predreg", declare_python()$packages))
}

chosen_python <- function() {
  sub("^managed$", "", Sys.getenv("RETICULATE_PYTHON"))
}

abort_python <- function(problem, cause = character()) {
  config <- if (reticulate::py_available()) reticulate::py_config()
  tried <- config$python %||% chosen_python()
  chooser <- if (is.null(config) && nzchar(tried)) "RETICULATE_PYTHON" else config$forced
  abort(
    "The Python package predreg ", problem, ".\n",
    "Python tried: ", if (nzchar(tried)) tried else "none was found",
    if (is.character(chooser)) paste0(" (chosen by ", chooser, ")"), "\n",
    if (length(cause)) paste0(cause, "\n"),
    remedy(tried, isTRUE(config$ephemeral))
  )
}

# Whatever made reticulate choose this Python will do so again. So the package has to go there, or
# RETICULATE_PYTHON, which outranks all else, has to name another.
remedy <- function(tried, is_temporary) {
  own <- environment_python("r-predreg")
  install <- "  predreg::install_predreg(\"<path or git URL of predreg>\""
  is_own <- normalizePath(dirname(tried), mustWork = FALSE) ==
    normalizePath(dirname(own), mustWork = FALSE)
  if (is_own || paste0(tried, Sys.getenv("RETICULATE_PYTHON")) == "") {
    return(paste0("Run this, then restart R:\n", install, ")"))
  }
  choose <- paste0(
    "Restart R, and run this before anything else, or put the setting in .Renviron:\n",
    "  Sys.setenv(RETICULATE_PYTHON = ", deparse(own), ")"
  )
  version <- python_says(own, "import predreg; print(predreg.__version__)")
  is_ready <- isTRUE(startsWith(version, wanted_version()))
  here <- if (!is_temporary && takes_packages(tried)) {
    paste0(", then restart R:\n", install, ", envname = NULL, python = ", deparse(tried), ")")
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
  paste0("That Python cannot take the package. Run this:\n", install, ")\n", choose)
}

environment_python <- function(envname) {
  named <- basename(envname) == envname
  folder <- path.expand(if (named) file.path(reticulate::virtualenv_root(), envname) else envname)
  file.path(folder, if (.Platform$OS.type == "unix") "bin/python" else "Scripts/python.exe")
}

# Not if it is missing or too old, or belongs to the system, as Debian's does, which refuses pip.
takes_packages <- function(python) {
  code <- paste(
    "import os, sys, sysconfig",
    "mark = os.path.join(sysconfig.get_path('stdlib'), 'EXTERNALLY-MANAGED')",
    "is_free = sys.prefix != sys.base_prefix or not os.path.exists(mark)",
    "print(is_free and sys.version_info >= (3, 11))",
    sep = "; "
  )
  identical(python_says(python, code), "True")
}

# The last line that some code prints; NA if it fails.
python_says <- function(python, code) {
  printed <- attempt(call_python(python, c("-I", "-c", code), stdout = TRUE, stderr = FALSE))
  utils::tail(c(NA_character_, if (is.null(attr(printed, "status"))) printed), 1)
}

call_python <- function(python, arguments, ...) {
  if (.Platform$OS.type == "unix") {
    # R puts the system's libraries first, where this Python might find another's libpython.
    code <- "import sysconfig; print(sysconfig.get_config_var('LIBDIR'))"
    own <- system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE)
    before <- Sys.getenv("LD_LIBRARY_PATH")
    Sys.setenv(LD_LIBRARY_PATH = paste(c(own, before[nzchar(before)]), collapse = ":"))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
  }
  system2(python, shQuote(arguments), ...)
}

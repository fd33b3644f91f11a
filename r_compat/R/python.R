# This file finds the Python package, and tells the user what to do when that fails.

# This environment caches the Python module once bridge() has imported it.
python <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  if (!reticulate::py_available()) {
    # This does not start Python. It makes reticulate prefer the environment r-predreg, whichever
    # module is imported first.
    reticulate::import("predreg", delay_load = list(environment = "r-predreg"))
    # Only the Python version is declared. If predreg were declared too, reticulate would look for
    # it on PyPI, where it is not published.
    if (has_managed_python()) declare_python(python_version = ">=3.11")
  }
}

# Returns whether reticulate is recent enough to set up a Python of its own.
has_managed_python <- function() {
  "py_require" %in% getNamespaceExports("reticulate")
}

# Calls reticulate's py_require(), which is looked up by name because older versions lack it.
declare_python <- function(...) {
  getExportedValue("reticulate", "py_require")(...)
}

#' @rdname install_predreg
#' @export
predreg_available <- function() {
  !is.null(attempt(bridge()))
}

# Returns the Python module predreg._bridge. On first use it starts Python and checks the version of
# the package.
bridge <- function() {
  if (is.null(python$bridge)) {
    if (would_build_python_in_vain()) abort_python("is not installed")
    module <- tryCatch(reticulate::import("predreg"), error = identity)
    if (inherits(module, "error")) {
      lines <- strsplit(conditionMessage(module), "\n")[[1]]
      cause <- c(lines[1], grep("Error", lines, value = TRUE))
      abort_python("cannot be imported", utils::tail(cause, 1))
    }
    # Any folder named predreg in the working directory can be imported, but as an empty package.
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

# Returns the text that the Python package's version must start with: this package's major and minor
# version, and a dot.
wanted_version <- function() {
  paste0(utils::packageVersion("predreg")[, 1:2], ".")
}

# Returns whether starting Python would make reticulate download one that lacks predreg. A recent
# reticulate does that when no Python is chosen or found, and installs only the declared packages.
would_build_python_in_vain <- function() {
  if (!has_managed_python() || reticulate::py_available() || nzchar(chosen_python())) {
    return(FALSE)
  }
  found <- tryCatch(reticulate::py_discover_config("predreg"), error = identity)
  is.null(found) && !any(grepl("predreg", declare_python()$packages))
}

# Returns the Python that RETICULATE_PYTHON names, or an empty string if it names none.
chosen_python <- function() {
  sub("^managed$", "", Sys.getenv("RETICULATE_PYTHON"))
}

# Stops with a message that gives the `problem`, the Python that was tried and a remedy. `cause` is
# a line from Python's own error, if there was one.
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

# Returns advice for when the Python at the path `tried` lacks the right package. `is_temporary`
# says whether that is a throwaway environment of reticulate's.
#
# Whatever made reticulate choose this Python will do so again. So either the package must be
# installed there, or RETICULATE_PYTHON, which outranks every other setting, must name another.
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

# Returns the path of the Python in a virtual environment, which is given by its name or its path.
environment_python <- function(envname) {
  named <- basename(envname) == envname
  folder <- path.expand(if (named) file.path(reticulate::virtualenv_root(), envname) else envname)
  file.path(folder, if (.Platform$OS.type == "unix") "bin/python" else "Scripts/python.exe")
}

# Returns whether pip can install predreg for this Python. It cannot if the Python is missing or too
# old, or is managed by the operating system, as Debian's is.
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

# Runs `code` in a separate Python process, and returns the last line that it prints, or NA if it
# fails.
python_says <- function(python, code) {
  printed <- attempt(call_python(python, c("-I", "-c", code), stdout = TRUE, stderr = FALSE))
  utils::tail(c(NA_character_, if (is.null(attr(printed, "status"))) printed), 1)
}

# Runs a Python as a separate process, and returns what system2() does.
call_python <- function(python, arguments, ...) {
  if (.Platform$OS.type == "unix") {
    # R puts the system's libraries first on the search path, where this Python might load another's
    # libpython. So its own folder is put in front for this call.
    code <- "import sysconfig; print(sysconfig.get_config_var('LIBDIR'))"
    own <- system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE)
    before <- Sys.getenv("LD_LIBRARY_PATH")
    Sys.setenv(LD_LIBRARY_PATH = paste(c(own, before[nzchar(before)]), collapse = ":"))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
  }
  system2(python, shQuote(arguments), ...)
}

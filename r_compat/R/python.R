# This file finds the Python package. python-advice.R says what to do when that fails.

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
    if (would_build_python_in_vain()) abort_python("was not found")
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
  is.null(tryCatch(discovered_python(), error = identity)) && !length(declared_sources())
}

# Returns the configuration of the Python that reticulate would start, or NULL if it would make one.
discovered_python <- function() {
  reticulate::py_discover_config("predreg")
}

# Returns what the user has declared with py_require() that could be predreg: whatever has its name,
# and any path or URL.
declared_sources <- function() {
  packages <- if (has_managed_python()) as.character(declare_python()$packages)
  packages[grepl("predreg|[/\\\\]", packages) | file.exists(as.character(packages))]
}

# Returns the Python that RETICULATE_PYTHON names, or an empty string if it names none.
chosen_python <- function() {
  sub("^managed$", "", Sys.getenv("RETICULATE_PYTHON"))
}

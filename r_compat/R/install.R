# This file installs the Python package with pip. The code that finds it afterwards is in python.R.

#' Install the Python package
#'
#' Makes a virtual environment, if need be, and installs predreg into it with pip. It succeeds only
#' if a new R process can then start that Python and import the package. reticulate finds the
#' environment `"r-predreg"` by itself, unless another Python outranks it: one that was chosen,
#' activated, or kept in the project's folder. The error on first use then says what to do.
#'
#' @param source The folder of a predreg checkout, a wheel or its URL, or a git URL. predreg is not
#'   on PyPI, so a bare name is refused.
#' @param envname The name or path of the virtual environment, or `NULL` to install straight
#'   into `python`.
#' @param python Python 3.11 or later, with its shared library, which R needs in order to start it.
#'   By default, the Pythons on the `PATH` are tried in turn. If the environment exists already and
#'   was made from another Python, an error says how to replace it.
#' @return The path of the Python that has the package, invisibly. `predreg_available()` starts
#'   Python, and says whether the package can be used.
#' @seealso [reticulate::use_python()] chooses another Python, and
#'   [reticulate::virtualenv_install()] adds packages such as scikit-learn.
#' @examples
#' predreg_available()
#'
#' # This makes a virtual environment, and downloads the packages that predreg needs.
#' \dontrun{
#' install_predreg("path/to/checkout")
#' }
#' @export
install_predreg <- function(source, envname = "r-predreg", python = NULL) {
  requirement <- as_requirement(check_single(source, "source"))
  if (!is.null(python)) {
    if (!nzchar(Sys.which(check_single(python, "python")))) {
      abort("No Python was found at ", shown(python), ". Pass the path of Python 3.11 or later.")
    }
    python <- unname(Sys.which(python))
  }
  if (is.null(envname)) {
    python <- python %||% unname(Sys.which("python3"))
    check_installable(python)
  } else {
    inside <- environment_python(check_single(envname, "envname"))
    if (file.exists(inside)) check_environment(inside, python) else make_environment(inside, python)
    python <- inside
  }
  # An environment made by uv has no pip, so pip is installed first if it is missing.
  if (is.na(python_says(python, "import pip; print(1)"))) run_python(python, c("-m", "ensurepip"))
  run_python(python, c("-m", "pip", "install", "--upgrade", requirement))
  check_installed(python, source)
  message("Installed predreg for ", python, ". Restart R if Python is already running.")
  invisible(python)
}

check_installable <- function(python) {
  if (!takes_packages(python)) {
    abort(
      python, " cannot take predreg: it is older than 3.11, or belongs to the system and refuses ",
      "pip. Make a new environment, from Python 3.11 or later, by giving `envname`."
    )
  }
  if (!is.null(cause <- why_unusable(python))) {
    abort("R cannot start ", python, ": ", cause, "\n", how_to_get_python)
  }
}

how_to_get_python <- paste(
  "R needs Python 3.11 or later, with its shared library (libpython) and its module venv. On",
  "Debian or Ubuntu, install python3-dev and python3-venv; with conda, install libpython; with",
  "pyenv, build with --enable-shared. Then try again, and give its path as `python` if it is not",
  "on the PATH."
)

# Stops unless the environment of the Python `inside` can be used. If the user gave a `python`, the
# environment must have been made from that one.
check_environment <- function(inside, python) {
  base_of <- function(path) {
    code <- "import os, sys; print(os.path.realpath(sys.base_prefix), sys.version_info[:2])"
    python_says(path, code)
  }
  fault <- if (!takes_packages(inside)) {
    "its Python does not run, or is older than 3.11."
  } else if (!is.null(python) && !identical(base_of(python), base_of(inside))) {
    paste0("it was made from another Python than ", python, ".")
  } else if (!is.null(cause <- why_unusable(inside))) {
    paste("R cannot start its Python:", cause)
  }
  if (!is.null(fault)) {
    abort(
      "The environment ", dirname(dirname(inside)), " exists already, but ", fault, "\nTo replace ",
      "it, and lose the packages in it, run this and then install again:\n", removal_of(inside)
    )
  }
}

# Makes the environment whose Python is to be `inside`. It is made from `python`, or else from the
# first Python on the PATH that R can start.
make_environment <- function(inside, python) {
  folder <- dirname(dirname(inside))
  # A failed attempt is removed, so the folder must hold nothing of the user's.
  if (length(list.files(folder, all.files = TRUE, no.. = TRUE))) {
    abort(
      "The folder ", folder, " exists, but has no Python that runs. Choose another `envname`, or ",
      "remove it with all that it holds:\n", removal_of(inside)
    )
  }
  faults <- character()
  for (each in python %||% pythons_on_path()) {
    is_recent <- python_says(each, "import sys; print(sys.version_info >= (3, 11))")
    fault <- if (!identical(is_recent, "True")) {
      "It does not run, or is older than 3.11."
    } else if (call_python(each, c("-m", "venv", folder), stdout = FALSE, stderr = FALSE) != 0) {
      paste0("It could not make a virtual environment in ", folder, ".")
    } else {
      why_unusable(inside)
    }
    if (is.null(fault)) return(invisible())
    unlink(folder, recursive = TRUE)
    faults <- c(faults, paste0(each, ": ", fault, "\n"))
  }
  abort("No Python was found that R can use.\n", paste(faults, collapse = ""), how_to_get_python)
}

check_installed <- function(python, source) {
  if (!is.null(cause <- why_unusable(python, "predreg._bridge"))) {
    abort(
      "pip has installed ", shown(source), " for ", python, ", but R cannot import predreg there: ",
      cause, "\nCheck that `source` is predreg. If it is, install into a new `envname`."
    )
  }
  found <- python_says(python, "import predreg; print(predreg.__version__)")
  if (!isTRUE(startsWith(found, wanted_version()))) {
    abort(
      "That source has version ", found, " of predreg, but this R package needs ", wanted_version(),
      "x. Install both packages from the same checkout."
    )
  }
}

# Returns `source` in the form that pip takes: the URL of an archive as it is, a git URL with the
# prefix "git+", or a full path.
as_requirement <- function(source) {
  if (grepl("^[a-z]+://[^?#]*\\.(whl|tar\\.gz|zip)([?#].*)?$", source)) {
    return(source)
  }
  if (grepl("^(git\\+)?[a-z]+://", source)) {
    return(sub("^(git\\+)?", "git+", source))
  }
  if (grepl("^git@[^:/]+:", source)) {
    return(sub("^(git@[^:/]+):", "git+ssh://\\1/", source))
  }
  wheel <- file.exists(source) && grepl("\\.(whl|tar\\.gz)$", source)
  if (!wheel && !file.exists(file.path(source, "pyproject.toml"))) {
    abort(
      "`source` must be the folder of a predreg checkout, a wheel or a git URL; got ",
      shown(source), ". predreg is not on PyPI, so it cannot be installed by name."
    )
  }
  normalizePath(source)
}

run_python <- function(python, arguments) {
  if (call_python(python, arguments) != 0) {
    abort("This failed, with the output above: ", paste(c(python, arguments), collapse = " "))
  }
}

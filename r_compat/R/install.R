# This file installs the Python package with pip. The code that finds it afterwards is in python.R.

#' Install the Python package
#'
#' Makes a virtual environment, if need be, and installs predreg into it with pip. reticulate
#' finds the environment `"r-predreg"` by itself, unless another Python outranks it: one that was
#' chosen, activated, or kept in the project's folder. The error on first use then says what to do.
#'
#' @param source The folder of a predreg checkout, a wheel, or a git URL. predreg is not on PyPI,
#'   so a bare name is refused.
#' @param envname The name or path of the virtual environment, or `NULL` to install straight
#'   into `python`.
#' @param python Python 3.11 or later.
#' @return The path of the Python that has the package, invisibly. `predreg_available()` starts
#'   Python, and says whether the package can be used.
#' @examples
#' try(install_predreg("predreg on PyPI"))
#' \dontrun{
#' install_predreg("path/to/checkout")
#' }
#' @export
install_predreg <- function(source, envname = "r-predreg", python = Sys.which("python3")) {
  requirement <- as_requirement(check_single(source, "source"))
  if (!nzchar(Sys.which(check_single(python, "python")))) {
    abort("No Python was found at ", shown(python), ". Pass the path of Python 3.11 or later.")
  }
  if (!is.null(envname)) {
    inside <- environment_python(check_single(envname, "envname"))
    if (!file.exists(inside)) run_python(python, c("-m", "venv", dirname(dirname(inside))))
    python <- inside
  }
  if (!takes_packages(python)) {
    abort(
      python, " cannot take predreg: it is older than 3.11, or belongs to the system and refuses ",
      "pip. Make a new environment, from Python 3.11 or later, by giving `envname`."
    )
  }
  # An environment made by uv has no pip, so pip is installed first if it is missing.
  if (is.na(python_says(python, "import pip; print(1)"))) run_python(python, c("-m", "ensurepip"))
  run_python(python, c("-m", "pip", "install", "--upgrade", requirement))
  message("Installed predreg for ", python, ". Restart R if Python is already running.")
  invisible(unname(python))
}

# Returns `source` in the form that pip takes: a git URL with the prefix "git+", or a full path.
as_requirement <- function(source) {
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

#' Install the Python package
#'
#' Makes a virtual environment, if need be, and installs predreg into it with pip. reticulate
#' finds the environment `"r-predreg"` by itself, unless it has been told to use another Python.
#'
#' @param source The folder of a predreg checkout, a wheel, or a git URL. predreg is not on PyPI,
#'   so a bare name is refused.
#' @param envname The name or path of the virtual environment, or `NULL` to install straight
#'   into `python`.
#' @param python Python 3.11 or later.
#' @return The path of the Python that has the package, invisibly.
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
    named <- basename(check_single(envname, "envname")) == envname
    folder <- path.expand(if (named) file.path(reticulate::virtualenv_root(), envname) else envname)
    inside <- file.path(
      folder, if (.Platform$OS.type == "unix") "bin/python" else "Scripts/python.exe"
    )
    if (!file.exists(inside)) run_python(python, c("-m", "venv", folder))
    python <- inside
  }
  run_python(python, c("-m", "pip", "install", "--upgrade", requirement))
  message("Installed predreg for ", python, ". Restart R if Python is already running.")
  invisible(unname(python))
}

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
  if (.Platform$OS.type == "unix") {
    # R puts the system's libraries first, where this Python might find another's libpython.
    code <- "import sysconfig; print(sysconfig.get_config_var('LIBDIR'))"
    own <- system2(python, c("-c", shQuote(code)), stdout = TRUE)
    before <- Sys.getenv("LD_LIBRARY_PATH")
    Sys.setenv(LD_LIBRARY_PATH = paste(c(own, before[nzchar(before)]), collapse = ":"))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
  }
  if (system2(python, shQuote(arguments)) != 0) {
    abort("This failed, with the output above: ", paste(c(python, arguments), collapse = " "))
  }
}

# This file examines a Python from outside, in separate processes, since R can start only one.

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

# Returns why R cannot use this Python, or NULL if it can. A new R process tries to start it, and
# then to import `module`, if that is given.
why_unusable <- function(python, module = NULL) {
  script <- tempfile(fileext = ".R")
  on.exit(unlink(script))
  start <- bquote({
    .libPaths(.(.libPaths()))
    Sys.unsetenv(c("PYTHON_SESSION_INITIALIZED", "R_SESSION_INITIALIZED", "VIRTUAL_ENV"))
    Sys.setenv(RETICULATE_PYTHON = .(unname(python)))
    # A folder named like the module, in the working directory, must not stand in for it.
    setwd(tempdir())
    cat("\n", tryCatch(
      {
        reticulate::import(.(module %||% "sys"))
        "started"
      },
      error = function(error) sub("\n.*", "", conditionMessage(error))
    ))
  })
  writeLines(deparse(start), script)
  rscript <- file.path(R.home("bin"), "Rscript")
  arguments <- c("--vanilla", shQuote(script))
  printed <- attempt(system2(rscript, arguments, stdout = TRUE, stderr = FALSE))
  answer <- trimws(utils::tail(c("", printed), 1))
  if (answer != "started") if (nzchar(answer)) answer else "R stopped while it was starting Python."
}

# Returns the paths of the Pythons on the PATH. Those named python3 come first, and then the newest.
pythons_on_path <- function() {
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  pattern <- "^python(3(\\.[0-9]+)?)?(\\.exe)?$"
  found <- unlist(lapply(folders, list.files, pattern, full.names = TRUE))
  found <- as.character(found[file.exists(found)])
  minor <- as.integer(sub("^python(3\\.([0-9]+))?.*", "0\\2", basename(found)))
  found <- found[order(!startsWith(basename(found), "python3") | minor > 0, -minor)]
  found[!duplicated(normalizePath(found))]
}

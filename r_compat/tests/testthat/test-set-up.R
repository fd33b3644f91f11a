# Each case runs in a clean R process, with environments of its own.

test_that("install_predreg takes a path or a git URL, and never a bare name", {
  expect_refused(install_predreg("predreg"), "not on PyPI")
  expect_equal(predreg:::as_requirement("file:///a/b"), "git+file:///a/b")
  expect_equal(predreg:::as_requirement("git+file:///a/b@main"), "git+file:///a/b@main")
  for (ending in c("-py3-none-any.whl#sha256=0", ".tar.gz")) {
    url <- paste0("https://example.invalid/predreg-0.3.0", ending)
    expect_equal(predreg:::as_requirement(url), url)
  }
})

skip_without_python()
skip_on_os("windows")

python <- reticulate::py_config()$python
has_new_reticulate <- predreg:::has_managed_python()

# An environment without pip, which has the packages of the running Python if `ready`.
new_environment <- function(folder, ready) {
  predreg:::run_python(python, c("-m", "venv", "--without-pip", folder))
  if (ready) {
    site <- Sys.glob(file.path(folder, "lib", "python*", "site-packages"))
    shared <- reticulate::import("sysconfig")$get_path("purelib")
    writeLines(sprintf("import site; site.addsitedir('%s')", shared), file.path(site, "shared.pth"))
  }
  file.path(folder, "bin", "python")
}

dir.create(home <- tempfile())
own <- new_environment(file.path(home, "r-predreg"), ready = TRUE)
dir.create(project <- tempfile())
bare <- new_environment(file.path(project, ".venv"), ready = FALSE)

first_use <- function(before = character(), ..., environments = home) {
  settings <- c(..., WORKON_HOME = environments)
  code <- c(
    "Sys.unsetenv(c('RETICULATE_PYTHON', 'VIRTUAL_ENV', 'PYTHON_SESSION_INITIALIZED'))",
    "Sys.unsetenv('PYTHONPATH')",
    sprintf("Sys.setenv(%s = %s)", names(settings), vapply(settings, deparse, "")), before,
    "say <- function(error) cat(conditionMessage(error))",
    "tryCatch(cat('upper', wilks_interval(1:99, 0.9)[2]), predreg_error = say)"
  )
  paste(in_new_process(code), collapse = "\n") # nolint: object_usage_linter.
}

expect_says <- function(output, ...) {
  for (part in c(...)) testthat::expect_match(output, part, fixed = TRUE)
}

choose_own <- paste0("Sys.setenv(RETICULATE_PYTHON = ", deparse(own), ")")

test_that("our environment is found, also when another module is imported first", {
  expect_says(first_use(), "upper 95")
  expect_says(first_use("invisible(reticulate::import('json'))"), "upper 95")
})

test_that("when another Python wins, the advice ends the loop", {
  output <- first_use(RETICULATE_PYTHON = bare)
  into <- paste0("envname = NULL, python = ", deparse(bare))
  expect_says(
    output, paste("Python tried:", bare), "has the package, but was not", choose_own, into
  )
  expect_says(first_use(choose_own, RETICULATE_PYTHON = bare), "upper 95")
  expect_says(first_use(RETICULATE_PYTHON = bare, environments = tempfile()), into)
})

test_that("a project's environment and an activated one are such Pythons", {
  skip_if_not(has_new_reticulate, "this reticulate does not prefer them")
  enter <- sprintf("setwd(%s)", deparse(project))
  expect_says(first_use(enter), choose_own, ".venv")
  expect_says(first_use(VIRTUAL_ENV = dirname(dirname(bare))), choose_own, "VIRTUAL_ENV")
  expect_says(first_use(c(enter, choose_own)), "upper 95")
  expect_says(first_use(environments = tempfile()), "none was found", "install_predreg(")
})

test_that("a Python that does not exist is not installed into", {
  output <- first_use(RETICULATE_PYTHON = "/no/such/python")
  expect_says(output, "/no/such/python", "does not exist", choose_own)
  expect_no_match(output, "envname = NULL")
  output <- first_use(RETICULATE_PYTHON = "/no/such/python", environments = tempfile())
  expect_says(output, "cannot take the package", "install_predreg(", "Sys.setenv(RETICULATE_PYTHON")
})

test_that("nor is a Python that refuses pip", {
  system <- "/usr/bin/python3"
  skip_if_not(length(Sys.glob("/usr/lib/python3*/EXTERNALLY-MANAGED")) && file.exists(system))
  expect_no_match(predreg:::remedy(system, FALSE), "envname = NULL")
  expect_says(first_use(RETICULATE_PYTHON = system), choose_own)
  file.create(wheel <- tempfile(fileext = ".whl"))
  expect_refused(install_predreg(wheel, NULL, system), "refuses pip")
})

test_that("a broken or wrong Python package names the Python and the remedy", {
  stand_ins <- c(
    "cannot be imported" = "raise ModuleNotFoundError(\"No module named 'predreg'\")",
    "has version 99.0.0" = "__version__ = '99.0.0'"
  )
  for (problem in names(stand_ins)) {
    dir.create(folder <- tempfile())
    writeLines(stand_ins[[problem]], file.path(folder, "predreg.py"))
    output <- first_use(PYTHONPATH = folder, RETICULATE_PYTHON = python)
    expect_says(output, problem, paste("Python tried:", python), "predreg::install_predreg(")
  }
})

test_that("a setting that is in the way is named, and the advice gets past it", {
  settings <- list(c(RETICULATE_PYTHON_ENV = "/no/such/environment"))
  if (has_new_reticulate) {
    settings[2:3] <- list(c(RETICULATE_USE_MANAGED_VENV = "yes"), c(RETICULATE_PYTHON = "managed"))
  }
  for (setting in settings) {
    named <- paste0(names(setting), "=", setting, " is in the way")
    expect_says(first_use(NULL, setting), named, choose_own)
    expect_says(first_use(choose_own, setting), "upper 95")
  }
  output <- first_use(NULL, settings[[1]], environments = tempfile())
  expect_says(output, "is in the way", "install_predreg(", "Sys.setenv(RETICULATE_PYTHON")
})

test_that("a folder that py_require() declares is left for reticulate to install", {
  skip_if_not(has_new_reticulate, "this reticulate has no py_require()")
  output <- in_new_process(c(
    "Sys.unsetenv(c('RETICULATE_PYTHON', 'VIRTUAL_ENV', 'PYTHON_SESSION_INITIALIZED'))",
    sprintf("Sys.setenv(WORKON_HOME = %s)", deparse(tempfile())),
    "reticulate::py_require('pandas'); cat(predreg:::would_build_python_in_vain(), '')",
    "reticulate::py_require('a/folder'); cat(predreg:::would_build_python_in_vain())"
  ))
  expect_equal(output, "TRUE FALSE")
})

test_that("an environment that exists is not passed off as one from another Python", {
  file.create(wheel <- tempfile(fileext = ".whl"))
  base <- function(path) predreg:::python_says(path, "import sys; print(sys.base_prefix)")
  others <- Filter(function(path) !base(path) %in% c(NA, base(python)), predreg:::pythons_on_path())
  skip_if_not(length(others) > 0, "there is only one Python")
  dir.create(folder <- tempfile())
  inside <- new_environment(folder, ready = FALSE)
  message <- tryCatch(install_predreg(wheel, folder, others[1]), predreg_error = conditionMessage)
  expect_match(message, "made from another Python")
  eval(str2lang(sub(".*\n", "", message)))
  expect_false(file.exists(inside))
})

test_that("a folder of other things is never removed", {
  file.create(wheel <- tempfile(fileext = ".whl"))
  dir.create(folder <- tempfile())
  file.create(file.path(folder, "thesis.txt"))
  expect_refused(install_predreg(wheel, folder), "Choose another `envname`")
  expect_equal(list.files(folder), "thesis.txt")
})

test_that("an installation that cannot be imported is no success", {
  expect_refused(predreg:::check_installed(bare, "something"), "cannot import predreg")
  expect_null(predreg:::check_installed(own, "predreg"))
})

test_that("a Python without its shared library is refused, passed over, and not advised", {
  static <- Sys.getenv("PREDREG_STATIC_PYTHON")
  skip_if_not(nzchar(static), "PREDREG_STATIC_PYTHON does not name such a Python")
  file.create(wheel <- tempfile(fileext = ".whl"))
  folder <- tempfile()
  expect_refused(install_predreg(wheel, folder, static), "shared library not found.*libpython")
  expect_false(file.exists(folder))
  expect_refused(install_predreg(wheel, NULL, static), "R cannot start")
  output <- first_use(RETICULATE_PYTHON = static)
  expect_says(output, "shared library not found", choose_own)
  expect_no_match(output, "envname = NULL")

  before <- Sys.getenv("PATH")
  on.exit(Sys.setenv(PATH = before))
  Sys.setenv(PATH = paste(dirname(static), dirname(python), before, sep = ":"))
  inside <- file.path(folder, "bin", "python")
  predreg:::make_environment(inside, NULL)
  expect_null(predreg:::why_unusable(inside))

  # An earlier version could leave such an environment behind.
  dir.create(broken <- tempfile())
  predreg:::run_python(static, c("-m", "venv", "--without-pip", file.path(broken, "r-predreg")))
  expect_says(first_use(environments = broken), "unlink(", "install_predreg(")
  expect_refused(install_predreg(wheel, file.path(broken, "r-predreg")), "R cannot start its")
})

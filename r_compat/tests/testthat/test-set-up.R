# Each case runs in a clean R process, with environments of its own.

test_that("install_predreg takes a path or a git URL, and never a bare name", {
  expect_refused(install_predreg("predreg"), "not on PyPI")
  expect_equal(predreg:::as_requirement("file:///a/b"), "git+file:///a/b")
  expect_equal(predreg:::as_requirement("git+file:///a/b@main"), "git+file:///a/b@main")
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

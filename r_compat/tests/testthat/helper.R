expect_close <- function(found, expected, tolerance = 1e-8) {
  testthat::expect_equal(unname(found), unname(expected), tolerance = tolerance)
}

expect_refused <- function(code, message) {
  testthat::expect_error(code, message, class = "predreg_error")
}

skip_without_python <- function() {
  if (!nzchar(Sys.getenv("PREDREG_REQUIRE_R"))) {
    testthat::skip_if_not(predreg_available(), "the Python package is not installed")
  }
}

expect_warned <- function(code, message) {
  testthat::expect_warning(code, message, class = "predreg_warning")
}

# The Python front end, from its own formula and its own copy of the data, which is `d` there.
in_python <- function(code, data = mtcars) {
  path <- tempfile(fileext = ".csv")
  write.csv(data, path, row.names = FALSE)
  scope <- reticulate::dict(path = path)
  builtins <- reticulate::import_builtins()
  builtins$exec("from predreg import *; import numpy, pandas; d = pandas.read_csv(path)", scope)
  found <- builtins$eval(paste0("numpy.asarray(", code, ", dtype=float).tolist()"), scope)
  if (is.list(found)) do.call(rbind, found) else found
}

from_python <- function(code, data = mtcars) {
  in_python(paste0(code, ".summary_frame()"), data)
}

# What a script prints in a new R process that has the same libraries.
in_new_process <- function(code, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c(paste0(".libPaths(", deparse1(.libPaths()), ")"), "library(predreg)", code), script)
  rscript <- file.path(R.home("bin"), "Rscript")
  system2(rscript, shQuote(script), stdout = TRUE, stderr = TRUE, env = c("R_TESTS=", env))
}

constructors <- list(
  Naive = naive_interval, SplitConformal = split_conformal, Jackknife = jackknife,
  JackknifePlus = jackknife_plus, JackknifeMinmax = jackknife_minmax, CVPlus = cv_plus,
  CrossConformal = cross_conformal, FullConformal = full_conformal
)

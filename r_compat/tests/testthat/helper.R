expect_close <- function(found, expected, tolerance = 1e-8) {
  testthat::expect_equal(unname(found), unname(expected), tolerance = tolerance)
}

expect_refused <- function(code, message) {
  testthat::expect_error(code, message, class = "predreg_error")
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

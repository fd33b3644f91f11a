# From the root of the checkout: the R package's tests, then the R examples in the manual.

if (!requireNamespace("testthat", quietly = TRUE)) {
  cat("The R package was NOT tested: that needs testthat.\n")
  quit(status = as.integer(nzchar(Sys.getenv("PREDREG_REQUIRE_R"))))
}
Sys.setenv(PREDREG_RECORDED = normalizePath("tests/r/reference/r_outputs.json"))
testthat::test_dir(
  "r_compat/tests/testthat",
  package = "predreg", load_package = "installed", reporter = "check"
)

source("tests/r/examples.R")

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

pdf(NULL)
has_extras <- all(vapply(c("ggplot2", "MASS", "mgcv"), requireNamespace, NA, quietly = TRUE))
for (page in c("README.md", "docs/r.md", if (has_extras) "vignettes/r.md")) {
  text <- paste(readLines(page, encoding = "UTF-8"), collapse = "\n")
  blocks <- regmatches(text, gregexpr("(?s)(?<=```r\n).*?(?=```)", text, perl = TRUE))[[1]]
  stopifnot(length(blocks) > 0)
  invisible(capture.output(eval(parse(text = blocks), new.env())))
  cat("Ran", length(blocks), "R example(s) of", page, "\n")
}

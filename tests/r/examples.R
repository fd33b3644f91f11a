# From the root of the checkout: the R examples in the manual.

# An example is passed over if it calls a package that is absent, unless all are required.
can_run <- function(code) {
  calls <- regmatches(code, gregexpr("\\w+(?=::)|(?<=library\\()\\w+", code, perl = TRUE))[[1]]
  nzchar(Sys.getenv("PREDREG_REQUIRE_MODELS")) ||
    all(vapply(calls, requireNamespace, NA, quietly = TRUE))
}

pdf(NULL)
has_extras <- all(vapply(c("ggplot2", "MASS", "mgcv"), requireNamespace, NA, quietly = TRUE))
for (page in c("README.md", "docs/r.md", if (has_extras) "vignettes/r.md")) {
  text <- paste(readLines(page, encoding = "UTF-8"), collapse = "\n")
  blocks <- regmatches(text, gregexpr("(?s)(?<=```r\n).*?(?=```)", text, perl = TRUE))[[1]]
  runnable <- Filter(can_run, blocks)
  stopifnot(length(runnable) > 0)
  invisible(capture.output(eval(parse(text = runnable), new.env())))
  cat("Ran", length(runnable), "of the", length(blocks), "R example(s) of", page, "\n")
}

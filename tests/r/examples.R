# From the root of the checkout: the R examples in the manual.
#
# A `text` block straight after an example must be what it prints, white space apart.
# `Rscript tests/r/examples.R --write` brings those blocks up to date.

example_pattern <- "(?s)```r\n(.*?)```\n(?:\n```text\n(.*?)```\n)?"

# An example is passed over if it calls a package that is absent, unless all are required.
can_run <- function(code) {
  calls <- regmatches(code, gregexpr("\\w+(?=::)|(?<=library\\()\\w+", code, perl = TRUE))[[1]]
  nzchar(Sys.getenv("PREDREG_REQUIRE_MODELS")) ||
    all(vapply(calls, requireNamespace, NA, quietly = TRUE))
}

words <- function(text) scan(text = text, what = "", quote = "", na.strings = NULL, quiet = TRUE)

# Runs an example, and returns it with the output that it should show.
run_example <- function(example, variables) {
  parts <- regmatches(example, regexec(example_pattern, example, perl = TRUE))[[1]]
  code <- parts[2]
  calls <- parse(text = code)
  printed <- capture.output(source(exprs = calls, local = variables, print.eval = TRUE))
  if (!grepl("```text", example, fixed = TRUE) || identical(words(parts[3]), words(printed))) {
    return(example)
  }
  lines <- paste0(trimws(printed, "right"), "\n", collapse = "")
  paste0("```r\n", code, "```\n\n```text\n", lines, "```\n")
}

run_page <- function(page, rewrite) {
  text <- paste0(readLines(page, encoding = "UTF-8"), "\n", collapse = "")
  places <- gregexpr(example_pattern, text, perl = TRUE)
  shown <- regmatches(text, places)[[1]]
  runnable <- vapply(shown, can_run, NA)
  current <- shown
  current[runnable] <- vapply(shown[runnable], run_example, "", variables = new.env())
  if (rewrite) {
    regmatches(text, places) <- list(current)
    writeLines(text, page, sep = "", useBytes = TRUE)
  } else if (any(current != shown)) {
    stop(page, " should now read:\n", current[current != shown])
  }
  cat("Ran", sum(runnable), "of the", length(shown), "R example(s) of", page, "\n")
}

pdf(NULL)
has_extras <- all(vapply(c("ggplot2", "MASS", "mgcv"), requireNamespace, NA, quietly = TRUE))
pages <- c("README.md", Sys.glob("docs/*.md"), if (has_extras) "vignettes/r.md")
pages <- Filter(function(page) "```r" %in% readLines(page, encoding = "UTF-8"), pages)
stopifnot("docs/r.md" %in% pages)
for (page in pages) {
  run_page(page, rewrite = "--write" %in% commandArgs(TRUE))
}

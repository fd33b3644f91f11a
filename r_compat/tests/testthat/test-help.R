# R CMD check runs the examples of the help pages, and the code of the vignette.

test_that("every help page has examples, and links to other pages", {
  pages <- tools::Rd_db("predreg")
  skip_if(length(pages) == 0, "the package was installed without its help")
  pages[["reexports.Rd"]] <- NULL
  lacks <- function(section) {
    has <- vapply(pages, function(page) section %in% vapply(page, attr, "", "Rd_tag"), NA)
    names(pages)[!has]
  }
  expect_gt(length(pages), 20)
  expect_identical(lacks("\\examples"), character())
  expect_identical(lacks("\\seealso"), character())
})

test_that("the vignette is installed", {
  found <- utils::vignette("predreg", package = "predreg")
  expect_true(file.exists(file.path(found$Dir, "doc", found$PDF)))
  expect_identical(found$PDF, "predreg.html")
})

# Write the R package's help pages as Markdown, with an index: Rscript help_pages.R MAN FOLDER
# This needs only base R. The HTML of tools::Rd2HTML() is not used, because it differs between
# versions of R, and Sphinx could neither list its headings nor check its links.

arguments <- commandArgs(TRUE)
files <- setdiff(list.files(arguments[1], "[.]Rd$"), "reexports.Rd")
pages <- lapply(file.path(arguments[1], files), tools::parse_Rd, encoding = "UTF-8")
names(pages) <- sub("[.]Rd$", "", files)

tag_of <- function(node) attr(node, "Rd_tag")
tagged <- function(nodes, tag) Filter(function(node) identical(tag_of(node), tag), nodes)
plain <- function(node) paste(unlist(node), collapse = "")
aliases <- lapply(pages, function(page) vapply(tagged(page, "\\alias"), plain, ""))
page_of <- stats::setNames(rep(names(aliases), lengths(aliases)), unlist(aliases))

# Returns the Markdown of a list of nodes of running text.
prose <- function(nodes) paste(vapply(nodes, prose_of_node, ""), collapse = "")

prose_of_node <- function(node) {
  switch(tag_of(node),
    TEXT = gsub("([*_<[])", "\\\\\\1", sub("^ +(?=.*\n)", " ", plain(node), perl = TRUE)),
    COMMENT = "",
    "\\code" = , "\\verb" = , "\\eqn" = linked(paste0("`", plain(node), "`"), node),
    "\\link" = linked(plain(node), list(node)),
    "\\emph" = paste0("*", prose(node), "*"),
    "\\strong" = paste0("**", prose(node), "**"),
    "\\itemize" = paste0("\n", prose(node), "\n"),
    "\\item" = "-",
    "\\tabular" = table_of(node[[2]]),
    "\\tab" = "|",
    "\\cr" = "\r",
    stop("The site cannot show ", tag_of(node), " yet. Add it to prose_of_node().")
  )
}

# Returns `text` as a link, if one of `nodes` is a link to a page of this package.
linked <- function(text, nodes) {
  for (link in tagged(nodes, "\\link")) {
    option <- attr(link, "Rd_option")
    topic <- if (is.null(option)) plain(link) else sub("^=", "", plain(option))
    if (topic %in% names(page_of)) return(paste0("[", text, "](", page_of[[topic]], ".md)"))
  }
  text
}

table_of <- function(cells) {
  rows <- trimws(strsplit(gsub("\n", "", prose(cells)), "\r")[[1]])
  rows <- paste("|", rows[nzchar(rows)], "|")
  rule <- gsub("[^|]+", "---", rows[1])
  paste(c("\n", rows[1], rule, rows[-1], "\n"), collapse = "\n")
}

code_of_node <- function(node) {
  switch(tag_of(node),
    "\\dontshow" = "",
    "\\method" = paste0("# For the class ", plain(node[[2]]), "\n", plain(node[[1]])),
    plain(node)
  )
}

code <- function(nodes) {
  paste0("```r\n", trimws(paste(vapply(nodes, code_of_node, ""), collapse = "")), "\n```")
}

# Returns the arguments as a definition list.
definitions <- function(nodes) {
  entries <- vapply(tagged(nodes, "\\item"), function(item) {
    paste0("`", plain(item[[1]]), "`\n: ", gsub("\n", "\n  ", trimws(prose(item[[2]]))))
  }, "")
  paste(entries, collapse = "\n\n")
}

section <- function(page, tag, heading, convert = prose) {
  vapply(tagged(page, tag), function(node) paste0("## ", heading, "\n\n", convert(node)), "")
}

# The sections come in the order of R's own help.
markdown_of <- function(name) {
  page <- pages[[name]]
  own <- vapply(tagged(page, "\\section"), function(node) {
    paste0("## ", plain(node[[1]]), "\n\n", prose(node[[2]]))
  }, "")
  c(
    paste("#", name, "(R)"),
    paste0("**", plain(tagged(page, "\\title")), "**"),
    prose(tagged(page, "\\description")[[1]]),
    section(page, "\\usage", "Usage", code),
    section(page, "\\arguments", "Arguments", definitions),
    section(page, "\\details", "Details"),
    section(page, "\\value", "Value"),
    own,
    section(page, "\\references", "References"),
    section(page, "\\seealso", "See also"),
    section(page, "\\examples", "Examples", code)
  )
}

write_page <- function(parts, name, ...) {
  text <- enc2utf8(paste0(parts, "\n", ..., collapse = ""))
  writeLines(text, file.path(arguments[2], name), useBytes = TRUE)
}

for (name in names(pages)) write_page(markdown_of(name), paste0(name, ".md"), "\n")

# A method such as print.predreg is left out of the index, unless it gives the page its name.
topics <- vapply(names(pages), function(name) {
  shown <- union(name, grep("[.]predreg|^predreg$", aliases[[name]], value = TRUE, invert = TRUE))
  paste0("[`", shown, "`](", name, ".md)", collapse = ", ")
}, "")
titles <- vapply(pages, function(page) plain(tagged(page, "\\title")), "")
rows <- paste("|", titles, "|", topics, "|")
write_page(c("| Topic | Help page |", "|---|---|", rows), "index.md")

# Remake the outputs in r_outputs.json from the installed R packages, keeping its inputs.
#
#   Rscript tests/r/reference/record.R [file to write]
#
# Needs PredictiveRegression, jackknifeplus and jsonlite.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source_file <- file.path(dirname(script), "r_outputs.json")
target <- c(commandArgs(trailingOnly = TRUE), source_file)[1]
recorded <- jsonlite::read_json(source_file)

as_matrix <- function(rows) do.call(rbind, lapply(rows, unlist))

as_rows <- function(values) {
  spelt <- function(value) if (is.finite(value)) value else format(value)
  lapply(seq_len(nrow(values)), function(i) lapply(values[i, ], spelt))
}

record_online <- function(case, call) {
  arguments <- list(as_matrix(case$train), as_matrix(case$test), unlist(call$epsilons))
  original <- getExportedValue("PredictiveRegression", call[["function"]])
  output <- do.call(original, c(arguments, call$ridge))
  call$lower <- as_rows(output[[1]])
  call$upper <- as_rows(output[[2]])
  call["flag"] <- if (length(output) > 2) output[3] else list(NULL)
  call
}

record_jackknife <- function(case, call) {
  original <- getExportedValue("jackknifeplus", call[["function"]])
  one_row <- function(row) {
    data <- list(as_matrix(case$Xtrain), as_matrix(case$Ytrain), as_matrix(list(row)))
    do.call(original, c(data, call$a, call$K))
  }
  call$interval <- as_rows(do.call(rbind, lapply(case$Xtest, one_row)))
  call
}

recorded$cases <- lapply(recorded$cases, function(case) {
  record <- if (case$package == "jackknifeplus") record_jackknife else record_online
  case$calls <- lapply(case$calls, record, case = case)
  case
})
recorded$versions <- list(
  R = R.version.string,
  PredictiveRegression = utils::packageDescription("PredictiveRegression")$Version,
  jackknifeplus = utils::packageDescription("jackknifeplus")$Version
)
jsonlite::write_json(recorded, target, auto_unbox = TRUE, digits = I(17), null = "null")

# This file reads and writes the bytes of a stored model through R's connections. As in saveRDS(),
# a connection that is not open yet is opened here, and is closed afterwards.

# Stops if the connection is open, but not for this `action` on bytes: "read" or "write".
check_connection <- function(connection, action) {
  about <- plainly(summary(connection))
  if (isOpen(connection) && (about$text != "binary" || about[[paste("can", action)]] != "yes")) {
    abort(
      "A stored model is binary, so the connection must be able to ", action, " bytes, and not ",
      "text. Open it with the mode \"", substr(action, 1, 1), "b\"."
    )
  }
}

write_to_connection <- function(bytes, connection) {
  if (!isOpen(connection)) {
    on.exit(close(connection))
    plainly(open(connection, "wb"))
  }
  # writeBin() only warns if it could not write everything.
  tryCatch(writeBin(bytes, connection), warning = function(problem) {
    abort("The model was not saved whole: ", conditionMessage(problem), ".")
  })
  flush(connection)
}

read_from_connection <- function(connection) {
  check_connection(connection, "read")
  if (!isOpen(connection)) {
    on.exit(close(connection))
    plainly(open(connection, "rb"))
  }
  chunks <- list()
  while (length(chunk <- readBin(connection, "raw", 2^20))) chunks <- c(chunks, list(chunk))
  if (!length(chunks)) {
    abort("The connection has nothing left to read. If it was just written to, open it again.")
  }
  unlist(chunks)
}

# This file runs independent tasks, such as a backtest's refits, on several cores.

# Returns the number of processes that `n_jobs` asks for. A negative number counts back from all.
cores_for <- function(n_jobs) {
  n_jobs <- check_single(n_jobs %||% 1, "n_jobs")
  if (!is.numeric(n_jobs) || !is.finite(n_jobs) || n_jobs != round(n_jobs) || n_jobs == 0) {
    abort("`n_jobs` must be a whole number of processes, or -1 for all cores.")
  }
  if (.Platform$OS.type == "windows") {
    return(1)
  }
  if (n_jobs > 0) n_jobs else max(parallel::detectCores() + 1 + n_jobs, 1, na.rm = TRUE)
}

# Returns lapply(items, work), where `work` returns a list.
map_on_cores <- function(items, work, cores, progress) {
  if (progress) {
    bar <- utils::txtProgressBar(max = length(items), style = 3, file = stderr())
    on.exit(close(bar))
  }
  # The bar moves between batches. Each batch costs a fork for every process.
  size <- if (cores == 1) 1 else if (progress) 8 * cores else length(items)
  results <- list()
  for (batch in split(items, ceiling(seq_along(items) / size))) {
    results <- c(results, if (cores == 1) lapply(batch, work) else forked(batch, work, cores))
    if (progress) utils::setTxtProgressBar(bar, length(results))
  }
  results
}

forked <- function(items, work, cores) {
  # Seeds that are drawn here make the processes' random numbers follow set.seed().
  seeds <- sample.int(.Machine$integer.max, length(items))
  seeded <- function(i) {
    set.seed(seeds[i])
    work(items[[i]])
  }
  results <- parallel::mclapply(seq_along(items), seeded, mc.cores = cores)
  if (!all(vapply(results, is.list, NA))) {
    abort("A process ended without its result. Try again without `n_jobs`.")
  }
  results
}

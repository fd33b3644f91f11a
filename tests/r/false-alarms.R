# How often the checks on R's own models refuse a sound one.
# From the root of the checkout: Rscript tests/r/false-alarms.R [TRIALS]

trials <- as.integer(c(commandArgs(TRUE), 100)[1])
inside <- asNamespace("predreg")
set.seed(1)

# Rows of several sizes, whose response is continuous, rounded or a count.
simulated <- function(n, kind) {
  rows <- data.frame(x = runif(n, 0, 3), z = rnorm(n), g = factor(rep_len(c("a", "b", "c"), n)))
  mean <- 3 + 2 * sin(2 * rows$x) + as.integer(rows$g)
  rows$y <- switch(kind, mean + rnorm(n), round(mean + rnorm(n), 1), as.double(rpois(n, mean)))
  rows
}

# Every call has a variable, `size`, so that no model is excused from the comparison.
calls <- alist(
  randomForest = randomForest::randomForest(y ~ x + z + g, rows, ntree = 25, nodesize = size),
  ranger = ranger::ranger(y ~ x + z + g, rows, 25, min.bucket = size, num.threads = 1),
  xgboost = xgboost::xgboost(
    rows[1:3], rows$y,
    nrounds = 10, subsample = 0.7, min_child_weight = size, seed = NULL, nthreads = 1
  ),
  glmnet = glmnet::cv.glmnet(as.matrix(rows[1:2]), rows$y, nfolds = size, nlambda = 20),
  MASS = MASS::lqs(y ~ x + z, rows, nsamp = 4 * size),
  nnet = nnet::nnet(y ~ x + z, rows, size = size - 1, linout = TRUE, trace = FALSE, maxit = 40),
  parsnip = parsnip::fit(
    parsnip::rand_forest("regression", trees = 25, min_n = size), y ~ x + z + g, rows
  )
)

is_refused <- function(code) {
  inherits(tryCatch(suppressWarnings(code), predreg_error = identity), "predreg_error")
}

# Returns whether each check refused the sound model.
trial <- function(package) {
  kind <- sample(3, 1)
  rows <- simulated(sample(c(30, 80, 200), 1), kind)
  held <- simulated(sample(c(10, 50, 400), 1), kind)
  size <- 3 # nolint: object_usage_linter.
  model <- eval(calls[[package]])
  fit <- NULL
  c(
    refit = is_refused(inside$read_problem(model, if (package == "parsnip") rows, environment())),
    training_rows = is_refused(fit <- predreg::conformalize(model, held, "y")),
    same_model = !is.null(fit) && is_refused(predict(unserialize(serialize(fit, NULL)), held[1, ]))
  )
}

for (package in Filter(function(name) requireNamespace(name, quietly = TRUE), names(calls))) {
  refused <- rowSums(replicate(trials, trial(package)))
  cat(sprintf("%-13s of %d: %s\n", package, trials, toString(paste(names(refused), refused))))
}

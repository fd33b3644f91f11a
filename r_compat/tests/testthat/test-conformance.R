# One suite for every adapter. The oracles use only the model's own predict() and a loop of its
# fits.

skip_without_python()

set.seed(1)
d <- simulated(60)
held <- simulated(45)
new <- simulated(6)
other <- simulated(60)
fold <- rep(1:3, each = 20)

plain <- function(model, rows) predict(model, rows)
on_response <- function(model, rows) predict(model, rows, type = "response")
as_matrix <- function(rows) as.matrix(rows[c("x", "z", "w")])
by_matrix <- function(model, rows) predict(model, as_matrix(rows), type = "response")
by_columns <- function(model, rows) predict(model, rows[c("x", "z", "g")])
by_ranger <- function(model, rows) predict(model, rows)$predictions
by_tibble <- function(model, rows) predict(model, rows)$.pred

# `fit` is a call that fits the table `rows`, and `guess` is the model's own way to predict.
case <- function(packages, fit, guess = plain, left = quote(y), low = -Inf, refits = TRUE) {
  list(
    packages = packages, fit = substitute(fit), guess = guess, left = left, low = low,
    refits = refits
  )
}
count <- function(packages, fit, guess = on_response) {
  eval(bquote(case(packages, .(substitute(fit)), guess, quote(k), 0)))
}
tidymodels <- c("parsnip", "workflows", "recipes")

cases <- list(
  lm = case("stats", lm(log(y) ~ x + g, rows, weights = w), left = quote(log(y))),
  glm = count("stats", glm(k ~ x + g, poisson, rows, epsilon = 1e-12)),
  loess = case("stats", loess(y ~ x + z, rows, surface = "direct")),
  rlm = case("MASS", MASS::rlm(y ~ x + g, rows, maxit = 200)),
  glm.nb = count("MASS", MASS::glm.nb(k ~ x + g, rows, control = glm.control(1e-12, 100))),
  glmmPQL = count(
    c("MASS", "nlme"), MASS::glmmPQL(k ~ x + g, ~ 1 | id, poisson, rows, verbose = FALSE)
  ),
  gam = count("mgcv", mgcv::gam(k ~ s(x, k = 4) + g + s(id, bs = "re"), poisson, rows)),
  bam = case("mgcv", mgcv::bam(y ~ s(x, k = 5) + g, data = rows, weights = w)),
  gls = case("nlme", nlme::gls(y ~ x + g, rows)),
  lme = case("nlme", nlme::lme(y ~ x + g, rows, ~ 1 | id)),
  lmer = case("lme4", lme4::lmer(y ~ poly(x, 2) + g + (1 | id), rows, weights = w)),
  glmer = count("lme4", lme4::glmer(k ~ x + g + (1 | id), rows, poisson, nAGQ = 0)),
  rq = case("quantreg", quantreg::rq(y ~ x + z + g, 0.37, rows)),
  ranger = case("ranger", ranger::ranger(y ~ x + z + g, rows, 20, seed = 1), by_ranger),
  `ranger of a log` = case(
    "ranger", ranger::ranger(log(y) ~ ., rows[c("y", "x", "g")], 20, seed = 1), by_ranger,
    quote(log(y))
  ),
  `ranger of x and y` = case(
    "ranger", ranger::ranger(x = rows[c("x", "g")], y = rows$y, num.trees = 20, seed = 1), by_ranger
  ),
  randomForest = case(
    "randomForest", randomForest::randomForest(y ~ x + g, rows, ntree = 20, nodesize = seeded(5))
  ),
  `randomForest of x and y` = case(
    "randomForest",
    randomForest::randomForest(rows[c("x", "z", "g")], rows$y, ntree = 20, nodesize = seeded(5)),
    by_columns
  ),
  xgboost = case(
    "xgboost", xgboost::xgboost(rows[c("x", "z", "g")], rows$y, nrounds = 8, nthreads = 1),
    by_columns
  ),
  `xgboost of a matrix` = case(
    "xgboost", xgboost::xgboost(as_matrix(rows), log(rows[, "y"]), nrounds = 8, nthreads = 1),
    by_matrix, quote(log(y))
  ),
  xgb.train = case(
    "xgboost",
    xgboost::xgb.train(
      list(objective = "count:poisson", nthread = 1),
      xgboost::xgb.DMatrix(as_matrix(rows), label = rows$k, nthread = 1), 8
    ),
    function(model, rows) predict(model, as_matrix(rows)), quote(k), 0,
    refits = FALSE
  ),
  glmnet = count(
    "glmnet", glmnet::glmnet(as_matrix(rows), rows$k, "poisson", lambda = 0.1), by_matrix
  ),
  cv.glmnet = case(
    "glmnet", glmnet::cv.glmnet(as_matrix(rows), rows$y, nfolds = seeded(3)), by_matrix
  ),
  caret = case(
    "caret",
    caret::train(y ~ x + g, rows, "knn", trControl = caret::trainControl("cv", seeded(2)))
  ),
  `caret of x and y` = case(
    "caret",
    caret::train(rows[c("x", "z", "g")], rows$y, "lm", trControl = caret::trainControl("none")),
    by_columns
  ),
  parsnip = case(
    "parsnip", parsnip::fit(parsnip::linear_reg(), log(y) ~ x + g, rows), by_tibble, quote(log(y))
  ),
  `parsnip with ranger` = case(
    c("parsnip", "ranger"),
    parsnip::fit(
      parsnip::set_engine(parsnip::rand_forest("regression", trees = 20), "ranger", seed = 1),
      y ~ x + g, rows
    ),
    by_tibble
  ),
  `workflow with a formula` = case(
    tidymodels,
    parsnip::fit(
      workflows::workflow(y ~ x + g, parsnip::linear_reg(penalty = 0.1, engine = "glmnet")), rows
    ),
    by_tibble
  ),
  # The splines and the principal component are learned, so each fold must have its own.
  `workflow with a recipe` = case(
    tidymodels,
    recipes::recipe(y ~ x + z + w + g, rows) |>
      recipes::step_ns(x, deg_free = 3) |>
      recipes::step_pca(z, w, num_comp = 1) |>
      recipes::step_log(y, skip = TRUE) |>
      workflows::workflow(parsnip::linear_reg()) |>
      parsnip::fit(rows),
    by_tibble, quote(log(y))
  )
)

quietly <- function(code) suppressPackageStartupMessages(suppressMessages(code))
maker <- function(case) function(rows) quietly(eval(case$fit))
# The same rows of one level, with that level alone, in another order of columns, and as text.
disguises <- function(rows) {
  rows <- rows[rows$g == "b", ]
  as_text <- replace(rows, c("g", "id"), lapply(rows[c("g", "id")], as.character))
  list(droplevels(rows), rev(as_text))
}
saved <- list()

for (name in names(cases)) {
  this <- cases[[name]]
  make <- maker(this)

  test_that(paste("conformalize is split conformal around", name), {
    skip_without(this$packages)
    model <- make(d)
    expected <- split_by_sorting(
      eval(this$left, held), this$guess(model, held), this$guess(model, new)
    )
    expected <- cut_to(expected, this$low)
    response <- if (!this$refits) "k"
    fit <- expect_no_warning(conformalize(model, held, response))
    expect_close(predict(fit, new, 0.8), expected)
    for (rows in disguises(new)) expect_close(predict(fit, rows, 0.8), expected[new$g == "b", ])
    saved[[name]] <<- list(model = model, trained = fit, expected = expected)

    # The calibration rows have their levels in another order.
    rows <- d
    model <- quietly(eval(this$fit))
    reordered <- transform(held, g = factor(g, c("a", "b", "c")), id = factor(id, rev(levels(id))))
    expect_close(predict(conformalize(model, reordered, response), new, 0.8), expected)
    if (this$refits && name != "glmnet") expect_refused(conformalize(model, d), "trained on these")
  })
}

for (name in names(Filter(function(each) each$refits, cases))) {
  this <- cases[[name]]
  make <- maker(this)

  test_that(paste("cv_plus is a loop over", name), {
    skip_without(this$packages)
    expected <- cv_by_loop(make, this$guess, d, eval(this$left, d), fold, new)
    expected <- cut_to(expected, this$low)
    expect_right <- function(fit) expect_close(predict(fit, new, 0.8), expected, 1e-6)
    refit <- function(...) expect_no_warning(quietly(cv_plus(..., folds = fold)))

    # Made in a function or a pipe, whose variables are gone.
    model <- make(d)
    fit <- refit(model, d)
    expect_right(fit)
    for (rows in disguises(new)) {
      expect_close(predict(fit, rows, 0.8), expected[new$g == "b", ], 1e-6)
    }
    saved[[name]][c("refitted", "refits")] <<- list(fit, expected)

    # Made here, so that its rows can be found. parsnip and formula workflows keep no trace of them.
    rows <- d
    model <- quietly(eval(this$fit))
    found <- tryCatch(quietly(cv_plus(model, folds = fold)), predreg_error = conditionMessage)
    if (name %in% c("parsnip", "parsnip with ranger", "workflow with a formula")) {
      expect_match(found, "does not keep the rows .* Give its rows as `data`")
    } else {
      expect_right(found)
    }

    # Made in a loop, which has gone on to other rows. A model that keeps its rows is still right.
    rows <- other
    found <- tryCatch(quietly(cv_plus(model, folds = fold)), predreg_error = conditionMessage)
    if (is.character(found)) expect_match(found, "Give its rows as `data`") else expect_right(found)
  })
}

test_that("models and fits work after readRDS in a new process", {
  path <- tempfile(fileext = ".rds")
  helpers <- lapply(list(seeded = seeded, as_matrix = as_matrix), `environment<-`, globalenv())
  saveRDS(list(saved = saved, d = d, held = held, new = new, fold = fold, helpers = helpers), path)
  output <- in_new_process(c(
    sprintf("given <- readRDS(%s)", deparse(path)),
    "invisible(list2env(c(given, given$helpers), globalenv()))",
    "bounds <- function(fit) if (!is.null(fit)) predict(fit, new, 0.8)",
    "stored <- lapply(saved, function(one) lapply(one[c('trained', 'refitted')], bounds))",
    "again <- function(one) if (!is.null(one$refitted)) cv_plus(one$model, d, folds = fold)",
    "anew <- suppressMessages(lapply(lapply(saved, again), bounds))",
    sprintf("saveRDS(list(stored = stored, anew = anew), %s)", deparse(path))
  ))
  expect_no_match(paste(output, collapse = "\n"), "Error|Warning")
  found <- readRDS(path)
  expect_named(found$stored, names(saved))
  for (name in names(saved)) {
    expect_close(found$stored[[name]][[1]], saved[[name]]$expected)
    expect_close(found$stored[[name]][[2]], saved[[name]][["refits"]], 1e-6)
    expect_close(found$anew[[name]], saved[[name]][["refits"]], 1e-6)
  }
})

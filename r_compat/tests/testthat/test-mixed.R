skip_without_python()
skip_without("lme4", "nlme", "mgcv")

set.seed(3)
d <- simulated(60, paste0("s", 1:12))
fold <- (as.integer(d$id) - 1) %% 3 + 1
strangers <- simulated(60, paste0("t", 1:12))
new <- simulated(3, "new")

fixed_only <- function(model, rows) predict(model, rows, re.form = NA, type = "response")
cases <- list(
  lmer = list(function(rows) lme4::lmer(y ~ x + g + (1 | id), rows), fixed_only),
  glmer = list(function(rows) lme4::glmer(k ~ x + (1 | id), rows, poisson, nAGQ = 0), fixed_only),
  lme = list(
    function(rows) nlme::lme(y ~ x + g, rows, ~ 1 | id),
    function(model, rows) predict(model, rows, level = 0)
  ),
  gam = list(
    function(rows) mgcv::gam(y ~ x + g + s(id, bs = "re") + s(id, z, bs = "re"), data = rows),
    function(model, rows) model.matrix(~ x + g, rows) %*% coef(model)[1:4]
  )
)

for (name in names(cases)) {
  make <- function(rows) suppressMessages(cases[[name]][[1]](droplevels(rows)))
  guess <- cases[[name]][[2]]
  response <- if (name == "glmer") "k" else "y"
  low <- if (name == "glmer") 0 else -Inf

  test_that(paste("with groups, a new subject of", name, "is predicted as held-out ones are"), {
    fit <- suppressMessages(cv_plus(make(d), d, folds = fold, groups = id))
    expected <- cut_to(cv_by_loop(make, guess, d, d[[response]], fold, new), low)
    expect_close(expect_no_warning(predict(fit, new, 0.8)), expected, 1e-6)

    # With clusters of one size, each of the 60 rows has weight 1/5 and the new cluster has 1. So
    # 0.8 of the total of 13 is reached at the 52nd score.
    model <- make(d)
    fit <- conformalize(model, strangers, groups = id, exchangeable = "groups")
    reach <- sort(abs(strangers[[response]] - guess(model, strangers)))[52]
    expected <- cut_to(c(guess(model, new)) + outer(rep(1, 3), c(0, -reach, reach)), low)
    expect_close(expect_no_warning(predict(fit, new, 0.8)), expected)
  })

  test_that(paste("without groups, a new subject of", name, "gets a warning that names them"), {
    advice <- "groups = ~ id, exchangeable = \"groups\""
    known <- simulated(40, paste0("s", 1:12))
    fits <- list(suppressMessages(cv_plus(make(d), d, folds = 3)), conformalize(make(d), known))
    for (fit in fits) {
      expect_warned(predict(fit, new, 0.8), advice)
      expect_no_warning(predict(fit, known, 0.8))
      expect_refused(predict(fit, new[names(new) != "id"]), "no column `id`")
    }
    expect_refused(
      conformalize(make(d), known, groups = id, exchangeable = "groups"), "trained on rows of `id`"
    )
    fit <- suppressMessages(cv_plus(make(d), d, folds = 3, unseen = "nan"))
    expect_warned(found <- predict(fit, rbind(new, known[1, ]), 0.8), "get NA")
    expect_equal(unname(is.na(found[, "lwr"])), c(TRUE, TRUE, TRUE, FALSE))
  })
}

test_that("an lme keeps its formula when the variable that held it has changed", {
  models <- list()
  for (fixed in c(y ~ x, y ~ z)) models <- c(models, list(nlme::lme(fixed, d, ~ 1 | id)))
  expected <- c(predict(nlme::lme(y ~ x, d, ~ 1 | id), d[1:3, ]))
  for (fit in list(cv_plus(models[[1]], folds = 2), conformalize(models[[1]], simulated(20)))) {
    expect_close(predict(fit, d[1:3, ], interval = "none"), expected)
  }
})

test_that("a subject with one row is no error", {
  rows <- rbind(d, new[1, ])
  fit <- cv_plus(lme4::lmer(y ~ x + g + (1 | id), rows), folds = 3)
  expect_false(anyNA(residuals(fit, "held_out")))
})

test_that("if each cluster has one row, a new cluster is like any held-out row", {
  rows <- transform(d, id = seq_along(x))
  fit <- cv_plus(lme4::glmer(k ~ x + (1 | id), rows, poisson, nAGQ = 0), folds = 2)
  expect_no_warning(predict(fit, transform(new, id = 99), 0.8))
})

test_that("subjects may be numbers, and r_estimator() takes new ones too", {
  rows <- transform(d, id = as.integer(id))
  row <- transform(new, id = 99)
  model <- lme4::lmer(y ~ x + g + (1 | id), rows)
  expect_warned(predict(cv_plus(model, folds = 3), row), "such as '99'")
  own <- r_estimator(function(formula, data) lme4::lmer(formula, data))
  by_subject <- function(...) {
    predict(cv_plus(..., folds = fold, groups = id, exchangeable = "groups"), row, 0.8)
  }
  expect_close(by_subject(y ~ x + g + (1 | id), rows, own), by_subject(model), 1e-6)
})

test_that("with crossed or nested effects, the warning names the grouping that is not held out", {
  rows <- transform(d, item = factor(rep(1:5, each = 12)))
  model <- suppressMessages(lme4::lmer(y ~ x + (1 | id) + (1 | item), rows))
  fit <- suppressMessages(cv_plus(model, folds = fold, groups = id, exchangeable = "groups"))
  expect_no_warning(predict(fit, transform(new, item = "1"), 0.8))
  expect_warned(predict(fit, transform(new, item = "9"), 0.8), "cluster of `item`")
  oats <- nlme::Oats[nlme::Oats$Block != "I" | nlme::Oats$Variety != "Victory", ]
  fit <- cv_plus(nlme::lme(yield ~ nitro, oats, ~ 1 | Block / Variety), folds = 2)
  row <- data.frame(nitro = 0, Block = "I", Variety = "Victory")
  expect_warned(predict(fit, row), "groups = ~ Block \\+ Variety")
})

test_that("a factor response of glmer is read by the model's order of levels", {
  outcome <- function(rows) transform(rows, b = factor(ifelse(k > 2, "yes", "no")))
  model <- suppressMessages(lme4::glmer(b ~ x + (1 | id), outcome(d), binomial, nAGQ = 0))
  held <- transform(outcome(simulated(40, paste0("s", 1:12))), b = relevel(b, "yes"))
  fit <- conformalize(model, held)
  expect_close(fitted(fit) + residuals(fit), 1 * (held$k > 2))
  expect_equal(coverage(fit, transform(held, b = 1 * (k > 2)), 0.8), coverage(fit, held, 0.8))
})

test_that("glmer.nb estimates theta in each refit, and a fixed theta is said to be so", {
  quietly <- function(code) suppressWarnings(suppressMessages(code))
  make <- function(rows) quietly(lme4::glmer.nb(k ~ x + (1 | id), rows, nAGQ = 0))
  halves <- rep(1:2, each = 30)
  on_response <- function(model, rows) predict(model, rows, type = "response")
  expected <- cut_to(cv_by_loop(make, on_response, d, d$k, halves, d[1:3, ]), 0)
  expect_close(predict(quietly(cv_plus(make(d), d, folds = halves)), d[1:3, ], 0.8), expected, 1e-6)
  fixed <- lme4::glmer(k ~ x + (1 | id), d, MASS::negative.binomial(2), nAGQ = 0)
  expect_match(quietly(cv_plus(fixed, folds = halves))$facts[["Estimator"]], "theta held fixed")
})

test_that("refits that all say the same thing say it once", {
  chatty <- r_estimator(function(formula, data) {
    message("singular")
    lm(formula, data)
  })
  expect_length(capture_messages(cv_plus(y ~ x, d, chatty, folds = 4)), 1)
})

test_that("a term of lme's `random` keeps what it learned in training", {
  skip_without("nlme")
  boys <- as.data.frame(nlme::Oxboys)
  for (random in list(~ poly(age, 2) | Subject, ~ scale(age) | Subject)) {
    model <- eval(bquote(
      nlme::lme(height ~ age, boys, .(random), control = list(opt = "optim"))
    ))
    fits <- list(cv_plus(model, folds = 2), jackknife_plus(model, loo = "approx"))
    for (fit in fits) expect_close(predict(fit, boys[3:5, ])[, 1], c(fitted(model))[3:5], 1e-5)
  }
})

test_that("such a term is refused if it cannot be given what it learned", {
  skip_without("nlme")
  boys <- as.data.frame(nlme::Oxboys)
  blocks <- nlme::pdBlocked(list(nlme::pdIdent(~1), nlme::pdIdent(~ poly(age, 2) - 1)))
  models <- list(
    nlme::lme(height ~ age, boys, list(Subject = blocks)),
    nlme::lme(height ~ age, boys, list(Subject = nlme::pdDiag(~ scale(age))), keep.data = FALSE)
  )
  for (model in models) {
    expect_refused(cv_plus(model, boys, folds = 2), "Make its columns beforehand")
    expect_refused(conformalize(model, boys[1:50, ]), "Make its columns beforehand")
  }
})

test_that("nlme predicts one row whose predictor is text", {
  skip_without("nlme")
  set.seed(1)
  rows <- transform(simulated(60), g = as.character(g))
  rows$dose <- rep_len(c(5, 5, 10, 20), 60)
  models <- list(
    nlme::lme(y ~ x + g, rows, ~ 1 | id), nlme::gls(y ~ x + g, rows),
    nlme::lme(y ~ factor(dose), rows, ~ 1 | id)
  )
  # nlme's own predict() warns of a term such as factor(dose).
  suppressWarnings(for (model in models) {
    fits <- list(cv_plus(model, folds = 3), conformalize(model, transform(rows, y = rev(y))))
    if (inherits(model, "lme")) fits$shortcut <- cv_plus(model, loo = "approx")
    for (fit in fits) expect_close(predict(fit, rows[2, ])[, 1], fitted(model)[[2]], 1e-5)
  })
})

test_that("a row whose subject is missing does not calibrate", {
  skip_without("lme4")
  rows <- transform(lme4::sleepstudy, Subject = replace(Subject, 4 * 1:10, NA))
  expect_equal(nobs(cv_plus(lme4::lmer(Reaction ~ Days + (1 | Subject), rows), folds = 3)), 170)
})

test_that("the summary says that no theorem covers a known subject's later visit", {
  model <- suppressMessages(lme4::lmer(y ~ x + (1 | id), d))
  facts <- function(...) summary(suppressWarnings(cv_plus(model, folds = 3, ...)))$facts
  expect_match(facts()[["Known subjects"]], "no theorem covers a visit later")
  expect_false("Known subjects" %in% names(facts(groups = ~id, exchangeable = "groups")))
})

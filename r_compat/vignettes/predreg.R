## ----include = FALSE----------------------------------------------------------
has_python <- predreg::predreg_available()
can_run <- function(...) has_python && all(vapply(c(...), requireNamespace, NA, quietly = TRUE))
knitr::opts_chunk$set(eval = has_python, error = FALSE, comment = "#>")
knitr::opts_chunk$set(fig.width = 7, fig.height = 4.5)

## -----------------------------------------------------------------------------
library(predreg)

set.seed(1)
held_out <- sample(nrow(quakes), 300)
train <- quakes[-held_out, ]
test <- quakes[held_out, ]

fit <- jackknife_plus(stations ~ poly(mag, 2), train)
predict(fit, data.frame(mag = c(4.2, 5.5)), level = 0.9)

## -----------------------------------------------------------------------------
summary(fit)

## -----------------------------------------------------------------------------
coverage(fit, test, level = 0.9)[1:3]
coverage(fit, test, level = 0.9, subgroups = ~ mag >= 5)[1:4]

## ----scaled, fig.cap = description, echo = -1---------------------------------
description <- paste(
  "Stations against magnitude, with a 90% band that widens to the right.",
  "The misses are spread along the whole band."
)
scaled <- jackknife_plus(stations ~ poly(mag, 2), train, scale = mag - 3)
coverage(scaled, test, level = 0.9, subgroups = ~ mag >= 5)[1:4]
plot(scaled, test, level = 0.9, along = "mag")

## -----------------------------------------------------------------------------
model <- lm(log(stations) ~ mag + depth, train)
predict(jackknife_plus(model), head(test, 3), level = 0.9, original_scale = TRUE)

## ----eval = can_run("parsnip", "recipes", "workflows")------------------------
fitting <- train[1:400, ]
calibration <- train[401:700, ]

steps <- recipes::recipe(stations ~ mag + depth, fitting) |> recipes::step_ns(mag, deg_free = 3)
flow <- workflows::workflow(steps, parsnip::linear_reg()) |> parsnip::fit(fitting)

calibrated <- conformalize(flow, calibration, scale = sqrt(prediction))
predict(calibrated, head(test, 3), level = 0.9, type = "pred_int")
coverage(calibrated, test, level = 0.9)[1:3]

## ----eval = can_run("lme4")---------------------------------------------------
past <- subset(lme4::sleepstudy, Days <= 8)
next_day <- subset(lme4::sleepstudy, Days == 9)
model <- lme4::lmer(Reaction ~ Days + (Days | Subject), past)

is_last <- past$Days == ave(past$Days, past$Subject, FUN = max)
visits <- cv_plus(model, folds = ifelse(is_last, as.integer(past$Subject), -1))
predict(visits, head(next_day, 3), level = 0.8)
coverage(visits, next_day, level = 0.8)[1:3]

## ----eval = can_run("lme4")---------------------------------------------------
coverage(jackknife_plus(model, loo = "approx"), next_day, level = 0.8)[1:3]


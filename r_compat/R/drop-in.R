# This file has replacements for the functions of the packages PredictiveRegression and
# jackknifeplus. Each checks its arguments and calls the function of the same name in Python's
# predreg.compat.

#' The functions of PredictiveRegression
#'
#' These have the arguments and the results of the package PredictiveRegression. Unlike the
#' originals they always return the flag, and they accept singular designs.
#'
#' @param train A matrix with a row for each observation, and the response in its last column.
#' @param test A matrix of new rows, without the response.
#' @param epsilons Significance levels.
#' @param ridge The ridge coefficient, at least 0.
#' @return A list of three: lower bounds and upper bounds, as matrices with a row for each new row
#'   and a column for each level; and a flag, which is 0 normally, 1 if the column counts differ
#'   and 2 if there are too few rows.
#' @references
#' Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. *Annals
#' of Statistics* 37(3), 1566-1590.
#' @seealso [online_predict()] has the same predictors, from a formula. [jackknifeplus_c_wrapper()]
#'   stands in for the package jackknifeplus.
#' @examplesIf predreg_available()
#' train <- as.matrix(mtcars[-(1:2), c("wt", "hp", "mpg")])
#' test <- as.matrix(mtcars[1:2, c("wt", "hp")])
#' iidpred(train, test, 0.1)
#' gausspred(train, test, 0.1)
#' mvapred(train, test, 0.1, ridge = 0.01)
#' @export
iidpred <- function(train, test, epsilons = c(0.05, 0.01), ridge = 0) {
  online_drop_in("iidpred", train, test, epsilons, singles(ridge = ridge))
}

#' @rdname iidpred
#' @export
gausspred <- function(train, test, epsilons = c(0.05, 0.01)) {
  online_drop_in("gausspred", train, test, epsilons)
}

#' @rdname iidpred
#' @export
mvapred <- function(train, test, epsilons = c(0.05, 0.01), ridge = 0) {
  online_drop_in("mvapred", train, test, epsilons, singles(ridge = ridge))
}

# Calls the Python function `name`, and returns the lower bounds, the upper bounds and the flag as
# an unnamed list. `more` has any further arguments, by name.
online_drop_in <- function(name, train, test, epsilons, more = list()) {
  arguments <- list(
    train = pack_numbers(train, "train"),
    test = pack_numbers(test, "test"),
    epsilons = pack(check_shares(epsilons, "epsilons", closed = TRUE))
  )
  found <- ask_python("compat", name = name, arguments = c(arguments, more))
  list(found[[1]], found[[2]], as.double(found[[3]]))
}

pack_numbers <- function(values, name) {
  if (is.data.frame(values)) values <- as.matrix(as_rows(values))
  if (!is.numeric(values) && !is.logical(values)) abort("`", name, "` must hold only numbers.")
  pack(values)
}

# nolint start: object_name_linter.

#' The functions of jackknifeplus
#'
#' These have the arguments and the results of the package jackknifeplus: least squares with no
#' intercept. Unlike the originals they predict every row of `Xtest`, and give infinite bounds
#' and not `NA` when there are too few rows.
#'
#' @param Xtrain,Ytrain The training rows, and their responses.
#' @param Xtest A matrix of new rows.
#' @param a The probability of a miss. For several, all the lower bounds come first.
#' @param K The number of folds, which are consecutive rows.
#' @return `c(lower, upper)` for one new row, and a matrix with those columns for several.
#' @references
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics* 49(1), 486-507.
#' @seealso [jackknife_plus()] has the same methods, from a formula. [iidpred()] stands in for the
#'   package PredictiveRegression.
#' @examplesIf predreg_available()
#' x <- cbind(1, cars$speed)
#' jackknifeplus_c_wrapper(x, cars$dist, cbind(1, 15), 0.1)
#' jackknife_c_wrapper(x, cars$dist, cbind(1, 15), 0.1)
#' jackknifeplusMM_c_wrapper(x, cars$dist, cbind(1, 15), 0.1)
#' jackknifeplusCV_c_wrapper(x, cars$dist, cbind(1, 15), 0.1, K = 10)
#' @export
jackknifeplus_c_wrapper <- function(Xtrain, Ytrain, Xtest, a) {
  batch_drop_in("jackknifeplus_c_wrapper", Xtrain, Ytrain, Xtest, a)
}

#' @rdname jackknifeplus_c_wrapper
#' @export
jackknife_c_wrapper <- function(Xtrain, Ytrain, Xtest, a) {
  batch_drop_in("jackknife_c_wrapper", Xtrain, Ytrain, Xtest, a)
}

#' @rdname jackknifeplus_c_wrapper
#' @export
jackknifeplusMM_c_wrapper <- function(Xtrain, Ytrain, Xtest, a) {
  batch_drop_in("jackknifeplusMM_c_wrapper", Xtrain, Ytrain, Xtest, a)
}

#' @rdname jackknifeplus_c_wrapper
#' @export
jackknifeplusCV_c_wrapper <- function(Xtrain, Ytrain, Xtest, a, K) {
  batch_drop_in("jackknifeplusCV_c_wrapper", Xtrain, Ytrain, Xtest, a, singles(K = K))
}

# nolint end

# Calls the Python function `name` and returns its bounds. `x` and `y` are the training data, `new`
# has the new rows, `a` is the miscoverage, and `more` has any further arguments.
batch_drop_in <- function(name, x, y, new, a, more = list()) {
  arguments <- list(
    Xtrain = pack_numbers(x, "Xtrain"),
    Ytrain = pack_numbers(y, "Ytrain"),
    Xtest = pack_numbers(new, "Xtest"),
    a = pack(check_shares(a, "a"))
  )
  ask_python("compat", name = name, arguments = c(arguments, more))
}

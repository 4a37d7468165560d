# Asks the installed package duqling for one data set of its study, by entering a method that only
# looks at the rows. That method predicts the function itself, so the study must find no error.
absent <- function() list(absent = !requireNamespace("duqling", quietly = TRUE))

study_rows <- function(name, size, nsr, replicate) {
  # The study used R's default generators, which a user's .Rprofile may have changed.
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
  truth <- function(X) apply(X, 1, getExportedValue("duqling", name), scale01 = TRUE)
  rows <- NULL
  look <- function(X, y, X_test) {
    rows <<- list(X = X, y = y, train_signal = truth(X), X_test = X_test, signal = truth(X_test))
    rbind(rows$signal, rows$signal)
  }
  scores <- duqling::run_sim_study(
    look, fnames = name, n_train = size, NSR = nsr, replications = -replicate,
    conf_level = NULL, score = FALSE, fallback_on_error = FALSE, verbose = FALSE
  )
  if (scores$RMSE > 1e-12 * max(abs(rows$signal))) stop("duqling scores against other values than ", name, "'s")
  rows
}

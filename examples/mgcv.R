# An additive model from mgcv, which comes with R (on Debian: r-cran-mgcv).
#   gnet run --task park --size 500 --model examples/mgcv.R --with-published

fit <- function(X, y, knots = 8) {
  levels <- apply(X, 2, function(column) length(unique(column)))
  inputs <- paste0("V", seq_along(levels))
  # Few rows, or an input with few levels, cannot carry many knots.
  k <- pmin(knots, levels, nrow(X) %/% ncol(X))
  terms <- ifelse(k > 3, sprintf("s(%s, k = %d)", inputs, k), inputs)
  mgcv::gam(reformulate(terms, "y"), data = cbind(as.data.frame(X), y), method = "REML")
}

predict <- function(model, X) {
  # The plain name would call this very function.
  found <- stats::predict(model, as.data.frame(X), se.fit = TRUE)
  list(mean = found$fit, std = sqrt(found$se.fit^2 + model$sig2))
}

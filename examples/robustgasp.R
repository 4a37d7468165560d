# The paper's exact GP, by the original package: install.packages("RobustGaSP").
#   gnet run --task branin --size 500 --model examples/robustgasp.R --with-published

fit <- function(X, y, nugget = TRUE) {
  RobustGaSP::rgasp(X, y, nugget.est = nugget)
}

predict <- function(model, X) {
  found <- RobustGaSP::predict(model, X)
  list(mean = found$mean, std = found$sd)
}

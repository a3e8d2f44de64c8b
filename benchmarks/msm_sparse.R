# For each data set: whether msm reports success, its log-likelihood, and its largest standard error.
library(msm)
allowed <- rbind(c(0, 1, 1), c(1, 0, 1), 0)
for (rows in split(read.csv(commandArgs(TRUE)[1]), ~dataset)) {
  fit <- try(silent = TRUE, suppressWarnings(msm(
    state ~ time, subject, rows, qmatrix = allowed, gen.inits = TRUE, deathexact = 3,
    covariates = list("1-2" = ~ group, "2-3" = ~ group), control = list(fnscale = 500, maxit = 1000)
  )))
  if (inherits(fit, "try-error")) {
    cat("0 -inf nan\n")
  } else {
    ok <- fit$foundse && fit$opt$convergence == 0
    cat(as.integer(ok), format(-fit$minus2loglik / 2, digits = 12), if (ok) sqrt(max(diag(fit$covmat))) else "nan", "\n")
  }
}

# msm's best time and log-likelihood on two models of cav and one of fev, with its analytic derivatives and BFGS.
library(msm)
best <- function(fit) {
  times <- replicate(3, system.time(result <<- fit())[["elapsed"]])
  stopifnot(result$foundse)
  cat(min(times), format(-result$minus2loglik / 2, digits = 12), "\n")
}
control <- list(fnscale = 4000, reltol = 1e-10, maxit = 1000)
reversible <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), 0)
best(function() msm(state ~ years, PTNUM, cav, qmatrix = reversible, deathexact = 4, control = control,
                    covariates = list("1-2" = ~ dage + sex, "1-4" = ~ dage)))
progressive <- rbind(c(0, 0.148, 0, 0.0171), c(0, 0, 0.202, 0.081), c(0, 0, 0, 0.126), 0)
errors <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), 0)
best(function() msm(state ~ years, PTNUM, cav, qmatrix = progressive, ematrix = errors, deathexact = 4,
                    obstrue = firstobs, control = control))
# The model and the starting values of msm's manual. Its fev holds 999 for a death.
onward <- rbind(c(0, exp(-6), exp(-9)), c(0, 0, exp(-6)), 0)
readings <- list(hmmNorm(mean = 100, sd = 16), hmmNorm(mean = 54, sd = 18), hmmIdent(999))
best(function() msm(fev ~ days, ptnum, fev, qmatrix = onward, deathexact = 3, hmodel = readings,
                    hcovariates = list(~acute, ~acute, NULL), hcovinits = list(-8, -8, NULL),
                    hconstraint = list(acute = c(1, 1)),
                    control = modifyList(control, list(fnscale = 50000))))

# Freezes survreg's fits, and mgcv's censored normal ones, on simulated rows.
# Run from this folder: Rscript make_survreg_values.R   (R 4, with survival and mgcv)
suppressMessages({library(survival); library(mgcv)})
set.seed(34)
n <- 300
d <- data.frame(x = round(runif(n), 3), f = sample(c("a", "b", "c"), n, TRUE), g = sample(25, n, TRUE))
true <- exp(2 + sin(5 * d$x) + (d$f == "b") / 2 + rnorm(25)[d$g] / 2 + rlogis(n) / 3)
true <- ceiling(true * 10) / 10
leaves <- ceiling(runif(n, 2, 40))
limit <- sample(c(3, 6), n, TRUE)
d$time <- pmin(true, leaves)
d$status <- as.integer(true <= leaves)
d$value <- pmax(true, limit)
d$detected <- as.integer(true >= limit)
# Visits every 4 units up to 32, and one row in five seen exactly.
d$code <- ifelse(runif(n) < 0.2, 1, ifelse(true > 32, 0, ifelse(true <= 4, 2, 3)))
visit <- 4 * ceiling(true / 4)
d$lo <- ifelse(d$code == 1, true, ifelse(d$code == 2, NA, pmin(visit - 4, 32)))
d$hi <- ifelse(d$code == 1, true, ifelse(d$code == 0, NA, visit))
d$first <- ifelse(d$code == 2, d$hi, d$lo)
write.csv(d, "survreg_data.csv", row.names = FALSE, quote = FALSE)

formulas <- c(
  "Surv(time, status) ~ x + f", "Surv(value, detected, type='left') ~ x + f",
  "Surv(lo, hi, type='interval2') ~ x + f", "Surv(first, hi, code, type='interval') ~ x * f",
  "Surv(time, status) ~ 1", "Surv(time, status) ~ f + offset(x)", "Surv(time) ~ x"
)
calls <- expand.grid(
  formula = formulas, family = c("weibull", "lognormal", "loglogistic", "gaussian"),
  stringsAsFactors = FALSE
)
joined <- function(values) paste(signif(values, 10), collapse = " ")
found <- do.call(rbind, Map(function(formula, family) {
  fit <- survreg(as.formula(formula), d, dist = family, control = list(rel.tolerance = 1e-13))
  errors <- sqrt(diag(vcov(fit)))[seq_along(coef(fit))]
  medians <- predict(fit, type = "quantile", p = 0.5)[1:3]
  data.frame(
    formula, family, scale = fit$scale, coef = joined(coef(fit)), se = joined(errors),
    median = joined(medians)
  )
}, calls$formula, calls$family))
write.csv(found, "survreg_values.csv", row.names = FALSE)

d$y <- cbind(log(d$time), ifelse(d$status == 1, log(d$time), Inf))
d$g <- factor(d$g)
fit <- gam(y ~ s(x) + f + s(g, bs = "re"), cnorm(), d, method = "REML")
write.csv(
  data.frame(eta = round(fitted(fit), 4), scale = round(fit$family$getTheta(TRUE), 4)),
  "survreg_mgcv.csv", row.names = FALSE
)

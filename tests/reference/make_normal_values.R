# Freezes normal-theory limits from lm, lme4 and mgcv, and EnvStats' limits for several future rows.
# The data are simulated here. Run it in this folder: Rscript make_normal_values.R
suppressMessages({
  library(lme4)
  library(mgcv)
})
set.seed(3)
n <- 72
d <- data.frame(
  batch = rep(1:8, each = 9), x = round(runif(n, 0, 6), 2), f = sample(c("a", "b", "c"), n, TRUE),
  w = round(runif(n, 0.5, 2), 2), t = round(runif(n, 1, 3), 2)
)
d$site <- ifelse(d$batch <= 3, "north", "south")
d$y <- round(10 + d$x + (d$f == "b") + rnorm(8, 0, 2)[d$batch] +
  rnorm(8, 0, 1)[d$batch] * d$x + rnorm(n), 2)
d$wavy <- round(2 * sin(d$x) + rnorm(n, 0, 0.4), 2)
write.csv(d, "normal_data.csv", row.names = FALSE)

values <- list()
keep <- function(case, fit, lower, upper) {
  values[[length(values) + 1]] <<- data.frame(case, fit, lower, upper)
}
new <- d[c(1, 20, 45, 70), ]

for (formula in c("y ~ 1", "y ~ x * f", "log(y) ~ poly(x, 2) + offset(log(t))", "y ~ 0 + x")) {
  p <- predict(lm(as.formula(formula), d[1:13, ]), new, interval = "prediction", level = 0.95)
  keep(formula, p[, 1], p[, 2], p[, 3])
}
p <- predict(lm(y ~ x, d, weights = w), new, interval = "prediction", level = 0.95, weights = new$w)
keep("weights", p[, 1], p[, 2], p[, 3])

# A row of a new batch has the variance of the fixed part, of the effects and of the residual.
# There are 8 batches, and the intercept and site are constant within them.
for (random in c("(1 | batch)", "(1 + x | batch)")) {
  m <- lmer(as.formula(paste("y ~ x + site +", random)), d)
  X <- model.matrix(~ x + site, new)
  S <- VarCorr(m)$batch
  Z <- X[, seq_len(ncol(S)), drop = FALSE]
  sd <- sqrt(rowSums(X %*% as.matrix(vcov(m)) * X) + rowSums(Z %*% S * Z) + sigma(m)^2)
  fit <- predict(m, new, re.form = NA)
  keep(paste("new", random), fit, fit - qt(0.975, 8 - 2) * sd, fit + qt(0.975, 8 - 2) * sd)
}

from_gam <- function(case, m) {
  p <- predict(m, new, se.fit = TRUE)
  margin <- qt(0.975, m$df.residual) * sqrt(p$se.fit^2 + m$sig2)
  keep(case, p$fit, p$fit - margin, p$fit + margin)
}
from_gam("smooth", gam(wavy ~ s(x), data = d, method = "REML"))
# mgcv's random effect is lmer's, and it gives the error of a known batch's prediction.
d$b <- factor(d$batch)
new <- d[c(1, 20, 45, 70), ]
from_gam("known batch", gam(y ~ x + site + s(b, bs = "re"), data = d, method = "REML"))

for (rows in c(6, 10, 20, 72)) {
  for (side in c("two-sided", "upper")) {
    limits <- EnvStats::tolIntNorm(d$y[1:rows], coverage = 0.9, ti.type = side, conf.level = 0.95,
      method = "exact")$interval$limits
    keep(paste("tolerance", rows, side), mean(d$y[1:rows]), limits[1], limits[2])
  }
}
write.csv(do.call(rbind, values), "normal_values.csv", row.names = FALSE)

plans <- expand.grid(n = c(12, 20, 72), from_top = c(1, 3), m = 1:4, k = 1:3, r = c(1, 10))
plans <- plans[plans$k <= plans$m, ]
for (i in seq_len(nrow(plans))) {
  found <- with(plans[i, ], EnvStats::predIntNparSimultaneous(d$y[1:n], k = k, m = m, r = r,
    rule = "k.of.m", n.plus.one.minus.upl.rank = from_top, pi.type = "upper"))$interval
  plans$limit[i] <- found$limits[2]
  plans$chance[i] <- found$conf.level
}
write.csv(plans, "future_values.csv", row.names = FALSE)

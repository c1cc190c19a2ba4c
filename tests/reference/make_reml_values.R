# Freezes lme4's standard deviations and mgcv's curves on simulated rows.
# Run from this folder: Rscript make_reml_values.R   (R 4, with lme4 and mgcv)
suppressMessages({library(lme4); library(mgcv)})
set.seed(32)
n <- 600
d <- data.frame(
  x = runif(n), z = rnorm(n), t = runif(n, 50, 70), month = sample(12, n, TRUE),
  g = sample(40, n, TRUE), h = sample(15, n, TRUE), f = sample(c("a", "b", "c"), n, TRUE),
  small = rep(1:200, each = 3), w = runif(n, 0.5, 4)
)
u <- matrix(rnorm(40 * 3), 40) %*% chol(matrix(c(4, 1, 0.8, 1, 2.25, 1.3, 0.8, 1.3, 1), 3))
e <- rnorm(n)
d <- within(d, {
  wide <- 30 * rnorm(200)[small] + e
  crossed <- 2 * x + u[g, 1] + rnorm(15)[h] + e
  nested <- u[g, 1] + rnorm(120)[3 * g - match(f, letters) + 1] + e
  sloped <- 1 + u[g, 1] + (2 + 2 * u[g, 2]) * x + u[g, 3] * z + rnorm(15)[h] * (1 + z) + e
  origin <- (1 + u[g, 2] / 10) * t + e
  levels <- u[cbind(g, match(f, letters))] + e
  weighted <- u[g, 1] + 3 * e / sqrt(w)
  curves <- 2 * sin(2 * pi * x) + z^2 / 2 + e
  wiggly <- 2 * sin(10 * pi * x) + e
  seasonal <- 2 * sin(pi * month / 6) + cos(pi * month / 3) + t / 10 + e
  varying <- 1 + z * (1 + 2 * sin(pi * x)) + e
  grouped <- match(f, letters) * (1 + sin(2 * pi * x)) + e
  surface <- 3 * sin(pi * x * (t - 50) / 10) + e
  counts <- rpois(n, exp(1.5 + sin(2 * pi * x)))
})
d[] <- lapply(d, function(column) if (is.double(column)) round(column, 4) else column)
write.csv(d, "reml_data.csv", row.names = FALSE, quote = FALSE)

mixed <- c(
  "wide ~ (1 | small)", "crossed ~ x + (1 | g) + (1 | h)", "nested ~ (1 | g/f)",
  "sloped ~ x + (1 + x | g)", "sloped ~ x + (1 + x + z | g)", "sloped ~ x + (x + z || g)",
  "sloped ~ x + (1 | g) + (0 + x + z | g)", "sloped ~ x + (1 + x + z | g) + (z | h)",
  "origin ~ t + (0 + t | g)", "levels ~ f + (f | g)", "levels ~ f + (0 + f | g)",
  "weighted ~ (1 | g)"
)
found <- do.call(rbind, lapply(mixed, function(formula) {
  d$precision <- if (startsWith(formula, "weighted")) d$w else 1
  fit <- lmer(as.formula(formula), d, weights = precision)
  parts <- as.data.frame(VarCorr(fit))
  rbind(
    data.frame(formula, group = parts$grp, first = parts$var1, second = parts$var2,
               value = parts$sdcor),
    data.frame(formula, group = "fixed", first = names(fixef(fit)), second = NA,
               value = fixef(fit))
  )
}))
found$value <- signif(found$value, 6)
write.csv(found, "reml_lme4.csv", row.names = FALSE, na = "")

d$f <- factor(d$f)
curve_of <- function(formula, ...) round(fitted(gam(formula, data = d, method = "REML", ...)), 4)
write.csv(data.frame(
  curves = curve_of(curves ~ s(x) + s(z)),
  wiggly = curve_of(wiggly ~ s(x, k = 30)),
  seasonal = curve_of(seasonal ~ t + s(month, bs = "cc", k = 12), knots = list(month = c(0, 12))),
  varying = curve_of(varying ~ s(x, by = z)),
  grouped = curve_of(grouped ~ f + s(x, by = f)),
  surface = curve_of(surface ~ te(x, t, k = 8)),
  counts = curve_of(counts ~ s(x), family = poisson)
), "reml_mgcv.csv", row.names = FALSE, quote = FALSE)

# Freezes what MASS::polr, nnet::multinom and mgcv's ocat give on simulated rows.
# Run from this folder: Rscript make_label_values.R
set.seed(35)
n <- 1200
d <- data.frame(a = round(rnorm(n), 3), b = round(rexp(n) * 10, 2), g = sample(c("u", "v", "w"), n, TRUE))
shift <- c(u = 0, v = 0.8, w = -0.5)[d$g]
grades <- c("poor", "fair", "good", "best")
graded <- function(eta) cut(eta + rlogis(n), c(-Inf, -1.5, -0.3, 1.5, Inf), grades, ordered_result = TRUE)
d$grade <- graded(1.2 * d$a - 0.05 * d$b + shift)
odds <- exp(cbind(0, d$a + shift, 0.06 * d$b - d$a, d$a^2 / 2 - 1))
d$kind <- factor(apply(odds, 1, function(p) sample(c("bus", "car", "rail", "walk"), 1, prob = p)))
d$wavy <- graded(1.5 * sin(2 * d$a) + shift)
write.csv(d, "label_data.csv", row.names = FALSE, quote = FALSE)

ordinal <- MASS::polr(grade ~ a + b + g, d, Hess = TRUE, control = list(reltol = 1e-14))
nominal <- nnet::multinom(kind ~ a + b + g, d, Hess = TRUE, trace = FALSE, reltol = 1e-14, maxit = 500)
d$code <- as.integer(d$wavy)
smooth <- mgcv::gam(code ~ s(a) + g, mgcv::ocat(R = 4), d, method = "REML")

chances <- cbind(fitted(ordinal), fitted(nominal), predict(smooth, type = "response"))
colnames(chances) <- c(paste0("polr:", grades), paste0("multinom:", levels(d$kind)), paste0("ocat:", grades))
write.csv(round(chances[1:300, ], 5), "label_probabilities.csv", row.names = FALSE, quote = FALSE)

lines <- function(model, fit, values) data.frame(
  model = model, term = c(names(values), "deviance", "AIC"),
  value = c(values, deviance(fit), AIC(fit)), se = c(sqrt(diag(vcov(fit))), NA, NA)
)
of_nominal <- setNames(as.vector(t(coef(nominal))), rownames(vcov(nominal)))
estimates <- rbind(
  lines("polr", ordinal, c(coef(ordinal), ordinal$zeta)), lines("multinom", nominal, of_nominal)
)
write.csv(estimates, "label_estimates.csv", row.names = FALSE, quote = FALSE)

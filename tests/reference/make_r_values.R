# Writes r_values.csv. From the top of the repository: Rscript tests/reference/make_r_values.R
# For each line of r_formulas.txt it gives predict(lm()) at 12 training rows, and at the same
# rows with every continuous column stretched beyond its training range.
library(splines)

stretched <- function(rows, data) {
  for (name in names(data)) {
    column <- data[[name]]
    if (is.numeric(column) && length(unique(column)) > 6) {
      ends <- range(column, na.rm = TRUE)
      beyond <- c(ends[2] + 0.2 * diff(ends), ends[1] - 0.2 * abs(ends[1]))
      rows[[name]] <- rep(beyond, length.out = nrow(rows))
    }
  }
  rows
}

values <- NULL
lines <- readLines("tests/reference/r_formulas.txt")
for (number in seq_along(lines)) {
  data <- read.csv(sprintf("data/%s.csv", sub(":.*", "", lines[number])), na.strings = "")
  model <- lm(as.formula(sub("^[a-z_]*: ", "", lines[number])), data)
  rows <- data[c(1:4, floor(seq_len(8) * nrow(data) / 8)), ]
  fit <- suppressWarnings(predict(model, rbind(rows, stretched(rows, data))))
  values <- rbind(values, c(nobs(model), model$rank, sprintf("%.15g", fit)))
}
colnames(values) <- c("nobs", "rank", paste0("fit", 1:24))
write.csv(values, "tests/reference/r_values.csv", row.names = FALSE, quote = FALSE)

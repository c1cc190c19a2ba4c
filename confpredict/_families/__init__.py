"""GLM families: their names, supports, variances and losses, each stated once."""

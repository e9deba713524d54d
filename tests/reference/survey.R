# Writes survey_data.csv and survey_results.csv with R's survey, and mice_long.csv and mice_results.csv with mice.
suppressMessages({library(survey); library(mice)})
set.seed(2)
n <- 320
d <- data.frame(stratum = sample(8, n, TRUE), x = round(rnorm(n), 3), s = round(runif(n, 0.5, 4), 2))
d$psu <- sample(3, n, TRUE)
d$w <- rbinom(n, 1, plogis(0.5 * d$x))
d$y <- round(d$x + d$w + rnorm(24)[3 * d$stratum - d$psu + 1] + d$stratum / 2 + rnorm(n), 3)
d$b <- as.integer(d$y > 3)
# The subpopulation has no one in stratum 1, nor in one unit of stratum 2.
d$inside <- as.integer(runif(n) < 0.7 & d$stratum != 1 & !(d$stratum == 2 & d$psu == 1))
d$zero <- d$s * (runif(n) < 0.8 & !(d$stratum == 3 & d$psu == 1))
d$lonely <- ifelse(d$stratum == 4, 1, d$psu)
write.csv(d, "survey_data.csv", row.names = FALSE)

ends <- function(design, formula = y ~ w, family = gaussian()) {
  fit <- suppressWarnings(svyglm(formula, design, family = family, control = list(epsilon = 1e-14)))
  c(coef(fit)[["w"]], sqrt(vcov(fit)["w", "w"]), degf(design))
}
declared <- function(ids, weights = ~s, ...) svydesign(ids, weights = weights, data = d, nest = TRUE, ...)
whole <- declared(~psu, strata = ~stratum)
options(survey.lonely.psu = "adjust")
rows <- rbind(
  whole = ends(whole),
  regression = ends(whole, y ~ w + x),
  log_risk_ratio = ends(whole, b ~ w, quasipoisson()),
  subpopulation = ends(subset(whole, inside == 1)),
  zero_weights = ends(declared(~psu, ~zero, strata = ~stratum)),
  strata_only = ends(declared(~1, strata = ~stratum)),
  weights_only = ends(declared(~1)),
  lonely = ends(declared(~lonely, strata = ~stratum))
)
colnames(rows) <- c("estimate", "std_error", "degrees")
write.csv(rows, "survey_results.csv")

gaps <- d[1:120, c("x", "w", "y")]
gaps$x[runif(120) < 0.25] <- NA
gaps$y[runif(120) < 0.15] <- NA
imputations <- mice(gaps, m = 4, printFlag = FALSE)
write.csv(complete(imputations, "long", include = TRUE), "mice_long.csv", row.names = FALSE)
# The HC0 variance, which is what an unmatched comparison has here.
each <- sapply(complete(imputations, "all"), function(one) {
  arms <- split(one$y, one$w)
  c(diff(sapply(arms, mean)), sum(sapply(arms, function(y) sum((y - mean(y))^2) / length(y)^2)))
})
found <- pool.scalar(each[1, ], each[2, ], n = 120, k = 2)
write.csv(with(found, data.frame(estimate = qbar, std_error = sqrt(t), degrees = df, missing = fmi)), "mice_results.csv", row.names = FALSE)

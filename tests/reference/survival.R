# Writes survival_results.csv and survival_data.csv, with R's survival, survey and sandwich.
suppressMessages({library(survival); library(survey); library(sandwich)})
set.seed(1)
n <- 300
d <- data.frame(x = round(rnorm(n), 3), g = sample(40, n, TRUE), s = round(runif(n, 0.5, 4), 2))
d$w <- rbinom(n, 1, plogis(0.5 * d$x - 0.5))
d$time <- ceiling(10 * rexp(n, exp(0.4 * d$x + 0.3 * d$w)))
d$event <- rbinom(n, 1, 0.8)
d$y <- round(d$x + d$w * d$s + rnorm(40)[d$g] + rnorm(n), 3)
d$b <- as.integer(d$y > 1)
write.csv(d, "survival_data.csv", row.names = FALSE)

design <- svydesign(~g, weights = ~s, data = d)
ends <- function(fit) c(coef(fit)[["w"]], sqrt(vcov(fit)["w", "w"]))
plain <- lm(y ~ w + x, d)
d$even <- d$s / ave(d$s, d$w, FUN = sum)
curve <- summary(survfit(Surv(time, event) ~ w, d, weights = s, robust = TRUE, id = seq_len(n)), times = 8)
d$status <- factor(d$event * (1 + d$b))
risk <- summary(survfit(Surv(time, status) ~ w, d, weights = s), times = 8)
halfway <- quantile(survfit(Surv(time, event) ~ w, d), 0.5)
medians <- cbind(unlist(halfway), NA)
rownames(medians) <- paste0(c("controls", "treated"), "_median_", rep(c("time", "low", "high"), each = 2))
rows <- rbind(
  mean = ends(svyglm(y ~ w, design)),
  regression = ends(svyglm(y ~ w + x, design)),
  log_risk_ratio = ends(svyglm(b ~ w, design, family = quasipoisson(), control = list(epsilon = 1e-14))),
  log_odds_ratio = ends(svyglm(b ~ w, design, family = quasibinomial(), control = list(epsilon = 1e-14))),
  clustered = c(coef(plain)[["w"]], sqrt(vcovCL(plain, ~g, type = "HC0")["w", "w"])),
  log_hazard_ratio = ends(coxph(Surv(time, event) ~ w, d, weights = even, robust = TRUE)),
  controls_at_8 = c(curve$surv[1], curve$std.err[1]),
  treated_at_8 = c(curve$surv[2], curve$std.err[2]),
  controls_risk = c(risk$pstate[1, 2], risk$std.err[1, 2]),
  treated_risk = c(risk$pstate[2, 2], risk$std.err[2, 2]),
  plain_hazard_ratio = c(exp(coef(coxph(Surv(time, event) ~ w, d))), NA),
  medians
)
write.csv(data.frame(name = rownames(rows), estimate = rows[, 1], std_error = rows[, 2]), "survival_results.csv", row.names = FALSE)

# Person-centred regressions by lme4 on the bundled diary, standardised as `effect` is.
# Then the same on series simulated on the diary's own visits, with the effects that fit_lags gives:
# if centring's bias explains the gap, lme4 should find there what it finds in the real diary.
#
#     Rscript benchmarks/peers/centred.R tivac_pm/examples/diary.csv valued mood 0.160 0.260 0.017 0.121
#
# The numbers are `effect_usual`: a on a, b on b, a on b, and b on a.
suppressMessages(library(lme4))
given <- commandArgs(trailingOnly = TRUE)
rows <- setNames(na.omit(read.csv(given[1])[c("id", "day", given[2:3])]), c("id", "day", "a", "b"))

effects <- function(rows) {
  rows <- transform(rows, ca = a - ave(a, id), cb = b - ave(b, id))
  pairs <- merge(rows, transform(rows, day = day - 1), by = c("id", "day"), suffixes = c("", "1"))
  on <- function(later, centred) {
    fixef(lmer(later ~ ca + cb + (1 | id), cbind(pairs, later)))[2:3] * c(sd(pairs$ca), sd(pairs$cb)) / sd(centred)
  }
  a <- with(pairs, on(a1, ca1))
  b <- with(pairs, on(b1, cb1))
  unname(c(a[1], b[2], b[1], a[2]))
}

simulated <- function() {
  acts <- matrix(as.numeric(given[c(4, 7, 6, 5)]), 2)
  now <- with(rows, cor(cbind(a - ave(a, id), b - ave(b, id))))
  person <- match(rows$id, unique(rows$id))
  normal <- function(covariance) matrix(rnorm(2 * max(person)), ncol = 2) %*% chol(covariance)
  level <- normal(now)
  swing <- normal(now)
  for (day in seq_len(max(rows$day))) {
    swing <- swing %*% acts + normal(now - t(acts) %*% now %*% acts)
    rows[rows$day == day, c("a", "b")] <- (level + swing)[person[rows$day == day], ]
  }
  rows
}

set.seed(0)
cat("real     ", sprintf("%6.3f", effects(rows)), "\n")
cat("simulated", sprintf("%6.3f", rowMeans(replicate(10, effects(simulated())))), "\n")

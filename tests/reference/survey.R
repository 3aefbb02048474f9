# Writes survey-values.csv. Run it in this folder: Rscript survey.R
library(survey)
visits <- read.csv("survey.csv")

# Fisher's z of one arm at one wave, from the means of the outcomes and of their products.
fisher_z <- function(design, arm, t) {
  own <- design[design$variables$arm == arm & design$variables$t == t, ]
  means <- svymean(~ y1 + y2 + aa + bb + ab, own)
  r <- quote((ab - y1 * y2) / sqrt((aa - y1^2) * (bb - y2^2)))
  svycontrast(means, bquote(log((1 + .(r)) / (1 - .(r))) / 2))
}

visits <- transform(visits, aa = y1^2, bb = y2^2, ab = y1 * y2)
cases <- expand.grid(
  arm = c("a", "b"), t = c(0, 26), weights = c("w", "visit_w"), unit = c("id", "site"),
  stringsAsFactors = FALSE
)
for (k in seq_len(nrow(cases))) {
  design <- svydesign(
    ids = reformulate(cases$unit[k]), weights = reformulate(cases$weights[k]), data = visits
  )
  found <- fisher_z(design, cases$arm[k], cases$t[k])
  jackknife <- as.svrepdesign(design, type = "JK1")
  again <- withReplicates(jackknife, function(w, data) {
    own <- data$arm == cases$arm[k] & data$t == cases$t[k]
    atanh(cov.wt(data[own, c("y1", "y2")], w[own], cor = TRUE)$cor[1, 2])
  })
  cases[k, c("z", "linearised", "jackknife")] <- signif(c(coef(found), SE(found), SE(again)), 9)
}
write.csv(cases, "survey-values.csv", row.names = FALSE, quote = FALSE)

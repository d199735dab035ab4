# shellcheck shell=sh
# R fits a model and aggregates a data frame.
need Rscript
stress_interval 10000
works_in R
subject Rscript --vanilla --default-packages=stats -e 'set.seed(1)' \
    -e 'd <- data.frame(x = runif(2000), g = gl(10, 200)); d[["y"]] <- 3 * d[["x"]] + rnorm(2000)' \
    -e 'round(coef(lm(y ~ x + g, d)), 3); round(tapply(d[["y"]], d[["g"]], median), 3)'

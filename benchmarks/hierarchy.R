# Fits crossed random effects. Gives log L; then the coefficients, the standard deviations and every
# survival; and then the errors of all those.
suppressMessages(library(TMB))
dyn.load(dynlib("hierarchy"))
numbers <- readBin("hierarchy.bin", "double", file.size("hierarchy.bin") / 8)
species <- numbers[1]
years <- numbers[2]
live <- numbers[3]
data <- list(counts = array(numbers[-(1:3)], c(years + 1, years, 2, species)), live = live)
start <- list(
  beta = if (live) c(-0.5, 1, -0.5) else c(-0.5, 1, -3, 0), log_sd = rep(-1, 4),
  of_species = rep(0, species), of_year = rep(0, years),
  of_both = matrix(0, years, species), on_finding = rep(0, species)
)
seconds <- system.time({
  model <- MakeADFun(data, start, random = names(start)[3:6], DLL = "hierarchy", silent = TRUE)
  found <- nlminb(model$par, model$fn, model$gr)
  report <- sdreport(model, getReportCovariance = FALSE)
})[["elapsed"]]
is_sd <- names(found$par) == "log_sd"
estimates <- ifelse(is_sd, exp(found$par), found$par)
errors <- sqrt(diag(report$cov.fixed)) * ifelse(is_sd, estimates, 1)
figures <- c(-found$objective, estimates, report$value, errors, report$sd)
writeLines(c("nlminb", format(c(seconds, figures), digits = 15)), "answer.txt")

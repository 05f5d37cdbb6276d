# Fits live.cpp to histories.csv. With replicates, it resamples the birds, so one tape serves all.
suppressMessages(library(TMB))
cores <- as.integer(commandArgs(TRUE)[1])
replicates <- as.integer(commandArgs(TRUE)[2])
dyn.load(dynlib("live"))
birds <- read.csv("histories.csv", colClasses = c(ch = "character"))
caught <- do.call(rbind, lapply(strsplit(birds$ch, ""), as.integer))
designs <- lapply(c("phi.csv", "p.csv"), function(name) as.matrix(read.csv(name, header = FALSE)))
first <- max.col(caught, "first") - 1L
data <- list(
  caught = caught, first = first, last = max.col(caught, "last") - 1L, freq = as.numeric(birds$freq),
  mass = if (is.null(birds$mass)) 0 else birds$mass, phi_design = designs[[1]], p_design = designs[[2]]
)
start <- list(
  phi_beta = rep(0, ncol(designs[[1]])), p_beta = rep(0, ncol(designs[[2]])),
  slope = rep(0, !is.null(birds$mass))
)
optimisers <- list(
  nlminb = function(model, from) with(nlminb(from, model$fn, model$gr), list(par, objective)),
  "L-BFGS-B" = function(model, from) {
    control <- list(maxit = 1000, factr = 1e5)
    with(optim(from, model$fn, model$gr, method = "L-BFGS-B", control = control), list(par, value))
  }
)
seconds <- function(job) system.time(job)[["elapsed"]]
taping <- seconds(model <- MakeADFun(data, start, DLL = "live", silent = TRUE))
fits <- list()
times <- sapply(names(optimisers), function(name) {
  seconds(fits[[name]] <<- optimisers[[name]](model, model$par))
})
reached <- sapply(fits, `[[`, 2)
times[reached > min(reached) + 1e-3] <- Inf
best <- fits[[which.min(times)]]

if (replicates == 0) {
  total <- taping + min(times) + seconds(optimHess(best[[1]], model$fn, model$gr))
} else {
  set.seed(1)
  drawn <- replicate(replicates, simplify = FALSE, ave(data$freq, first, FUN = function(counts) {
    rmultinom(1, sum(counts), counts)[, 1]
  }))
  refit <- function(freq, optimiser) {
    model$env$data$freq <- as.numeric(freq)
    optimiser(model, best[[1]])[[2]]
  }
  trials <- list()
  times <- sapply(names(optimisers), function(name) {
    seconds(trials[[name]] <<- sapply(drawn[1:4], refit, optimisers[[name]]))
  })
  times[sapply(trials, function(found) any(found > do.call(pmin, unname(trials)) + 1e-3))] <- Inf
  total <- seconds(parallel::mclapply(drawn, refit, optimisers[[which.min(times)]], mc.cores = cores))
}
writeLines(c(names(which.min(times)), total, format(-min(reached), digits = 17)), "answer.txt")

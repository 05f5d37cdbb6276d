# Times a fit of `data` from `start`, or a bootstrap that resamples the birds of each `cohort`.
optimisers <- list(
  nlminb = function(model, from) with(nlminb(from, model$fn, model$gr), list(par, objective)),
  "L-BFGS-B" = function(model, from) {
    control <- list(maxit = 1000, factr = 1e5)
    with(optim(from, model$fn, model$gr, method = "L-BFGS-B", control = control), list(par, value))
  }
)
seconds <- function(job) system.time(job)[["elapsed"]]
taping <- seconds(model <- MakeADFun(data, start, DLL = template, silent = TRUE))
fits <- list()
times <- sapply(names(optimisers), function(name) {
  seconds(fits[[name]] <<- optimisers[[name]](model, model$par))
})
reached <- sapply(fits, `[[`, 2)
times[reached > min(reached) + 1e-3] <- Inf
best <- fits[[which.min(times)]]

if (replicates == 0) {
  total <- counts_taping * taping + min(times) + seconds(optimHess(best[[1]], model$fn, model$gr))
} else {
  set.seed(1)
  drawn <- replicate(replicates, simplify = FALSE, ave(data$freq, cohort, FUN = function(counts) {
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

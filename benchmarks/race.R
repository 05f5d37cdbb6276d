# R's optimisers, and the choice among them.
limits <- list(iter.max = 2000, eval.max = 4000)
from_optim <- function(method, control) {
  function(model, start) {
    found <- optim(start, model$fn, model$gr, method = method, control = control)
    list(par = found$par, objective = found$value)
  }
}
optimisers <- list(
  "nlminb" = function(model, start) nlminb(start, model$fn, model$gr, control = limits),
  "nlminb with Hessian" = function(model, start) {
    nlminb(start, model$fn, model$gr, model$he, control = limits)
  },
  "BFGS" = from_optim("BFGS", list(maxit = 2000, reltol = 1e-10)),
  "L-BFGS-B" = from_optim("L-BFGS-B", list(maxit = 2000, factr = 1e5))
)

# Times the fastest optimiser that comes within 0.001 of the best on nine in ten of a few members.
race <- function(work, optimisers, solve_one, figures = NULL) {
  run <- function(work, optimiser, cores) {
    safely <- function(one) tryCatch(suppressWarnings(solve_one(one, optimiser)), error = function(e) NaN)
    seconds <- system.time(loglik <- unlist(mclapply(work, safely, mc.cores = cores)))[["elapsed"]]
    list(seconds = seconds, loglik = ifelse(is.finite(loglik), loglik, -Inf))
  }
  run(head(work, 3), optimisers[[1]], 1)  # R compiles a function on its first calls.
  trials <- lapply(optimisers, function(optimiser) run(head(work, 40), optimiser, 1))
  best <- do.call(pmax, lapply(trials, `[[`, "loglik"))
  reached <- sapply(trials, function(trial) mean(best - trial$loglik < 1e-3, na.rm = TRUE))
  seconds <- sapply(trials, `[[`, "seconds")
  chosen <- names(which.min(seconds[reached >= min(0.9, max(reached))]))
  answer <- run(work, optimisers[[chosen]], as.integer(arguments[1]))
  write_answer(chosen, answer$seconds, if (is.null(figures)) answer$loglik else figures)
}

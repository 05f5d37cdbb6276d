# Fits the jobs that peer.py left in the working directory, and writes answer.txt there.
# Usage: Rscript peer.R compile | bootstrap CORES | strata CORES
suppressMessages({
  library(TMB)
  library(parallel)
})
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "compile") {
  compile("plain.cpp", flags = "-O3 -march=native")
  quit()
}
cores <- as.integer(arguments[2])
dyn.load(dynlib("plain"))

input <- file("jobs.bin", "rb")
numbers <- function() readBin(input, "double", readBin(input, "double"))
read_job <- function(...) {
  years <- numbers()
  rows <- numbers() * years
  list(
    years = years, ring_age = numbers(), ring_year = numbers(),
    survival_design = matrix(numbers(), rows), reporting_design = matrix(numbers(), rows),
    counts = numbers()
  )
}
jobs <- lapply(seq_len(numbers()), read_job)
replicates <- lapply(seq_len(numbers()), function(...) numbers())
close(input)

tape <- function(job) {
  beta <- c(rep(0, ncol(job$survival_design)), qr.solve(
    cbind(job$reporting_design), rep(-2.5, nrow(job$reporting_design))
  ))
  MakeADFun(job, list(beta = beta), DLL = "plain", silent = TRUE)
}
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

if (arguments[1] == "bootstrap") {
  model <- tape(jobs[[1]])
  # A warm start, but not so far out on a boundary that the gradient vanishes.
  start <- pmin(pmax(optimisers$nlminb(model, model$par)$par, -4), 4)
  work <- replicates
  solve_one <- function(counts, optimiser) {
    model$env$data$counts <- counts
    -optimiser(model, start)$objective
  }
} else {
  work <- jobs
  solve_one <- function(job, optimiser) {
    model <- tape(job)
    found <- optimiser(model, model$par)
    try(sqrt(diag(solve(model$he(found$par)))), silent = TRUE)
    -found$objective
  }
}

run <- function(work, optimiser, cores) {
  safely <- function(one) tryCatch(suppressWarnings(solve_one(one, optimiser)), error = function(e) NaN)
  seconds <- system.time(loglik <- unlist(mclapply(work, safely, mc.cores = cores)))[["elapsed"]]
  list(seconds = seconds, loglik = ifelse(is.finite(loglik), loglik, -Inf))
}

# The fastest optimiser that comes within 0.001 of the best on nine in ten of a few members.
trials <- lapply(optimisers, function(optimiser) run(head(work, 40), optimiser, 1))
best <- do.call(pmax, lapply(trials, `[[`, "loglik"))
reached <- sapply(trials, function(trial) mean(best - trial$loglik < 1e-3, na.rm = TRUE))
seconds <- sapply(trials, `[[`, "seconds")
chosen <- names(which.min(seconds[reached >= min(0.9, max(reached))]))

answer <- run(work, optimisers[[chosen]], cores)
writeLines(
  c(paste("TMB", packageVersion("TMB"), "with", chosen), sprintf("%.17g", c(answer$seconds, answer$loglik))),
  "answer.txt"
)

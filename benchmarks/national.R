# Bootstraps every job with either template, and times only the refits. Gives each job's log L.
source("jobs.R")
source("race.R")
template <- arguments[2]
dyn.load(dynlib(template))
set.seed(1)
count <- 1000

draw <- function(job, beta) {
  of_survival <- seq_len(ncol(job$survival_design))
  survival <- plogis(job$survival_design %*% beta[of_survival])
  recovery <- (1 - survival) * plogis(job$reporting_design %*% beta[-of_survival])
  paths <- lapply(seq_along(job$ring_year), path_of, job = job)
  birds <- tapply(job$counts, rep(seq_along(paths), lengths(paths) + 1), sum)
  do.call(rbind, Map(function(row, ringed) {
    chances <- cumprod(c(1, head(survival[row], -1))) * recovery[row]
    1 * rmultinom(count, ringed, c(chances, 1 - sum(chances)))
  }, paths, birds))
}

prepare <- function(job) {
  as_taken <- if (template == "tuned") function(counts) pool(counts, job) else identity
  data <- modifyList(job, list(counts = c(as_taken(job$counts))))
  model <- MakeADFun(data, list(beta = cold_start(job)), DLL = template, silent = TRUE)
  found <- optimisers$nlminb(model, model$par)
  # A warm start, but not so far out on a boundary that the gradient vanishes.
  start <- pmin(pmax(found$par, -4), 4)
  problem <- model
  if (template == "tuned") {
    centre <- start
    axes <- eigen(model$he(centre), symmetric = TRUE)
    root <- axes$vectors %*% diag(1 / sqrt(pmax(axes$values, 0.1)))
    problem <- list(
      fn = function(z) model$fn(centre + root %*% z),
      gr = function(z) model$gr(centre + root %*% z) %*% root,
      he = function(z) t(root) %*% model$he(centre + root %*% z) %*% root
    )
    start <- 0 * centre
  }
  counts <- as_taken(draw(job, found$par))
  list(model = model, problem = problem, start = start, counts = counts, loglik = -found$objective)
}

species <- lapply(jobs, prepare)
# The optimisers are tried on the first 40, which are mixed. The rest go species by species.
work <- seq_len(count * length(species)) - 1
work <- union(sample(work, 40), work)
race(work, optimisers, function(number, optimiser) {
  one <- species[[number %/% count + 1]]
  one$model$env$data$counts <- one$counts[, number %% count + 1]
  -optimiser(one$problem, one$start)$objective
}, figures = sapply(species, `[[`, "loglik"))

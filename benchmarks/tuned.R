# Refits pooled replicates in coordinates that the first fit's information whitens. Gives each log L.
source("jobs.R")
source("race.R")
dyn.load(dynlib("tuned"))

job <- jobs[[1]]
job$counts <- c(pool(job$counts, job))
model <- MakeADFun(job, list(beta = cold_start(job)), DLL = "tuned", silent = TRUE)
centre <- optimisers$nlminb(model, model$par)$par
root <- backsolve(chol(model$he(centre)), diag(length(centre)))
whitened <- list(
  fn = function(z) model$fn(centre + root %*% z),
  gr = function(z) model$gr(centre + root %*% z) %*% root
)
race(lapply(replicates, function(counts) c(pool(counts, job))), optimisers[-2], function(counts, optimiser) {
  model$env$data$counts <- counts
  -optimiser(whitened, 0 * centre)$objective
})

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
template <- "live"
cohort <- first
counts_taping <- TRUE
source("histories.R")

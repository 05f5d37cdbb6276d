# Fits states.cpp to histories.csv. A single fit has a tape on each core, and its taping is free.
suppressMessages(library(TMB))
cores <- as.integer(commandArgs(TRUE)[1])
replicates <- as.integer(commandArgs(TRUE)[2])
template <- "states"
dyn.load(dynlib(template))
invisible(openmp(if (replicates == 0) cores else 1, DLL = template))
birds <- read.csv("histories.csv", colClasses = c(ch = "character"))
codes <- do.call(rbind, strsplit(birds$ch, ""))
states <- setdiff(sort(unique(c(codes))), "0")
seen <- matrix(match(codes, states, nomatch = 0L), nrow(codes))
first <- max.col(seen > 0, "first")
data <- list(seen = seen, first = first - 1L, freq = as.numeric(birds$freq))
count <- length(states)
start <- list(S_beta = rep(1, count), p_beta = rep(0, count), psi_beta = rep(-2, count * (count - 1)))
cohort <- paste(first, seen[cbind(seq_along(first), first)])
counts_taping <- FALSE
source("histories.R")

# Bootstraps populations.cpp on histories.csv by resampling the birds, so one tape serves all.
suppressMessages(library(TMB))
cores <- as.integer(commandArgs(TRUE)[1])
given <- as.integer(strsplit(commandArgs(TRUE)[2], ",")[[1]])
replicates <- given[1]
visits <- given[2]
dyn.load(dynlib("populations"))
birds <- read.csv("histories.csv", colClasses = c(ch = "character"))
caught <- do.call(rbind, lapply(strsplit(birds$ch, ""), as.integer))
sessions <- ncol(caught) / visits
first <- max.col(caught, "first") - 1L
data <- list(
  caught = caught, first = first, last = max.col(caught, "last") - 1L,
  freq = as.numeric(birds$freq), visits = visits
)
start <- list(
  phi_beta = rep(0, sessions - 1), p_beta = rep(0, if (visits == 1) 1 else sessions),
  other_beta = rep(-1, if (visits == 1) sessions - 1 else 1)
)
template <- "populations"
cohort <- if (visits == 1) 0 * first else first %/% visits
counts_taping <- TRUE
source("histories.R")

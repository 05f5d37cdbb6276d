# Reads the jobs and replicates that peer.py left in the working directory.
suppressMessages({
  library(TMB)
  library(parallel)
})
arguments <- commandArgs(trailingOnly = TRUE)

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

cold_start <- function(job) {
  c(rep(0, ncol(job$survival_design)), qr.solve(
    cbind(job$reporting_design), rep(-2.5, nrow(job$reporting_design))
  ))
}
# The rows of the designs that a cohort passes through.
path_of <- function(job, cohort) {
  year <- job$ring_year[cohort]:(job$years - 1)
  oldest <- nrow(job$survival_design) / job$years - 1
  pmin(job$ring_age[cohort] + year - year[1], oldest) * job$years + year + 1
}
# What the tuned template takes, with a column for each column of cells.
pool <- function(counts, job) {
  counts <- cbind(counts)
  rows <- nrow(job$survival_design)
  pooled <- matrix(0, 3 * rows, ncol(counts))
  cell <- 0
  for (cohort in seq_along(job$ring_year)) {
    row <- path_of(job, cohort)
    found <- counts[cell + seq_along(row), , drop = FALSE]
    later <- upper.tri(diag(length(row))) %*% found
    cell <- cell + length(row) + 1
    place <- c(row, rows + row, 2 * rows + row[1])
    pooled[place, ] <- pooled[place, ] + rbind(found, later, counts[cell, ])
  }
  pooled
}
write_answer <- function(method, seconds, figures) {
  heading <- paste("TMB", packageVersion("TMB"), "with", method)
  writeLines(c(heading, sprintf("%.17g", c(seconds, figures))), "answer.txt")
}

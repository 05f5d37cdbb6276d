"""What all families of ringed cohorts share."""

# Arguments: the data, their last year, the number of rounds, and optionally the package's source.
# Prints the CPU seconds of each round, then abundance by year.
arguments <- commandArgs(trailingOnly = TRUE)
if (is.na(arguments[4]) || arguments[4] == "") {
  catchsurvey <- fishmethods::catchsurvey
} else {
  source(file.path(arguments[4], "R", "catchsurvey.R"))
}
shrimp <- subset(read.csv(arguments[1]), year <= as.integer(arguments[2]))
fit_with <- function(method) {
  method(
    shrimp$year, shrimp$catch_millions, shrimp$recruit_index, shrimp$postrecruit_index,
    M = 0.25, T = 0.5, phi = 0.9, initial = c(500, 500, 0.7), uprn = 1e4, graph = FALSE
  )
}

# The times are of the function as shipped, after a call that lets R compile it.
invisible(fit_with(catchsurvey))
seconds <- replicate(as.integer(arguments[3]), sum(system.time(fit_with(catchsurvey))[1:2]))

# As shipped it stops short of its minimum, so results are compared after a scaled, longer search.
thorough <- catchsurvey
environment(thorough) <- list2env(list(optim = function(par, ..., lower, control) {
  tight <- list(maxit = 1e5, parscale = par, factr = 1, ndeps = rep(1e-6, length(par)))
  stats::optim(par, ..., lower = pmax(lower, 1e-6), control = tight)
}))
abundance <- fit_with(thorough)[["Estimates 2"]][, "N"]
cat(seconds, "\n")
cat(format(abundance, digits = 12), "\n")

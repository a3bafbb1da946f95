# Rscript sam.R FOLDER ROUNDS: the negative log likelihood of SAM's unscaled fit to North Sea cod,
# then the CPU seconds of each fit, standard errors included.
suppressMessages(library(stockassessment))
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) read.ices(file.path(arguments[1], paste0(name, ".dat")))
files <- c(
  surveys = "survey", residual.fleets = "cn", prop.mature = "mo", stock.mean.weight = "sw",
  catch.mean.weight = "cw", dis.mean.weight = "dw", land.mean.weight = "lw", prop.f = "pf",
  prop.m = "pm", natural.mortality = "nm", land.frac = "lf"
)
invisible(capture.output(cod <- do.call(setup.sam.data, lapply(files, input))))

model <- defcon(cod)
model$keyLogFsta[1, ] <- 0:5
model$corFlag <- 2
model$keyVarF[1, ] <- pmin(0:5, 1)
model$keyLogFpar[2, 1:5] <- 0:4
model$keyLogFpar[3, 1:4] <- 5:8
model$keyVarObs[1, ] <- pmin(0:5, 2)
model$keyVarObs[2, 1:5] <- pmin(3:7, 4)
model$keyVarObs[3, 1:4] <- pmin(5:8, 6)
model$fbarRange <- c(2, 4)

seconds <- numeric(as.integer(arguments[2]))
for (round in seq_along(seconds)) {
  used <- system.time(capture.output(fit <- sam.fit(cod, model, defpar(cod, model), silent = TRUE)))
  seconds[round] <- used[["user.self"]] + used[["sys.self"]]
}
cat(format(fit$opt$objective, digits = 10), seconds, "\n")

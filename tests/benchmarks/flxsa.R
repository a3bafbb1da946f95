# Rscript flxsa.R FOLDER REPLICATES ROUNDS
# Fits the arrays that bench_xsa.py left in FOLDER and writes N and F there. Prints FLXSA's
# version and the CPU seconds of each round.

suppressMessages(library(FLXSA))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
replicates <- as.integer(arguments[2])
layout <- read.csv("layout.csv", row.names = "name")

read_quant <- function(name) {
  row <- layout[name, ]
  labels <- list(
    age = row$first_age:row$last_age, year = row$first_year:row$last_year, iter = 1:replicates
  )
  FLQuant(readBin(name, "double", prod(lengths(labels))), dimnames = labels)
}

read_index <- function(name) {
  index <- FLIndex(name = name, index = read_quant(name), type = "number")
  index@range[c("startf", "endf")] <- c(layout[name, "start"], layout[name, "end"])
  index@range["plusgroup"] <- NA
  index
}

stock <- FLStock(catch.n = read_quant("catch"), m = read_quant("m"))
stock@stock.n <- stock@harvest <- NA * stock@catch.n
indices <- FLIndices(lapply(grep("^index", rownames(layout), value = TRUE), read_index))
settings <- lapply(read.csv("control.csv"), function(x) if (is.character(x)) as.logical(x) else x)
control <- do.call(FLXSA.control, settings)

# The first call also pays for R's method lookup and byte compilation, so it is not timed.
fit_all <- function() FLXSA(stock, indices, control, diag.flag = FALSE)
fit <- fit_all()
seconds <- replicate(as.integer(arguments[3]), sum(system.time(fit_all())[1:2]))

writeBin(c(fit@stock.n@.Data, fit@harvest@.Data), "results")
cat("\n", format(packageVersion("FLXSA")), seconds, "\n")

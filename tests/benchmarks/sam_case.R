# Rscript sam_case.R FOLDER ROUNDS: for a folder with input/ and model.cfg, prints the negative log
# likelihood; the median CPU seconds of a fit with standard errors; and those of the optimiser
# alone when it starts from a fit with one year less.
suppressMessages(library(stockassessment))
arguments <- commandArgs(trailingOnly = TRUE)
in_case <- function(...) file.path(arguments[1], ...)
quietly <- function(work) {
  invisible(capture.output(value <- suppressWarnings(work)))
  value
}
seconds <- function(work) {
  median(replicate(as.integer(arguments[2]), sum(system.time(quietly(work()))[1:2])))
}

files <- c(
  surveys = "survey", residual.fleets = "cn", prop.mature = "mo", stock.mean.weight = "sw",
  catch.mean.weight = "cw", dis.mean.weight = "dw", land.mean.weight = "lw", prop.f = "pf",
  prop.m = "pm", natural.mortality = "nm", land.frac = "lf"
)
tables <- quietly(lapply(files, function(name) read.ices(in_case("input", paste0(name, ".dat")))))
stock <- quietly(do.call(setup.sam.data, tables))
if (file.exists(in_case("weights.csv"))) {
  weights <- read.csv(in_case("weights.csv"))
  cell <- function(table) paste(table[, "year"], table[, "fleet"], table[, "age"])
  stock$weight[match(cell(weights), cell(stock$aux))] <- weights$weight
}
model <- quietly(loadConf(stock, in_case("model.cfg"), patch = TRUE))
start <- defpar(stock, model)
map <- list()
if (file.exists(in_case("start.csv"))) {
  for (own in split(read.csv(in_case("start.csv")), ~name)) {
    name <- own$name[1]
    start[[name]][own$index + 1] <- own$value
    if (any(own$fixed == 1)) {
      map[[name]] <- factor(replace(seq_along(start[[name]]), own$index[own$fixed == 1] + 1, NA))
    }
  }
}

fit <- NULL
cold <- seconds(function() fit <<- sam.fit(stock, model, start, map = map, silent = TRUE))
warm <- NA
if (length(arguments) > 2) {
  shorter <- quietly(retro(fit, year = 1, ncores = 1))[[1]]$pl
  known <- intersect(names(start), names(shorter))
  start[known] <- shorter[known]
  start$logN <- cbind(start$logN, start$logN[, ncol(start$logN)])
  start$logF <- cbind(start$logF, start$logF[, ncol(start$logF)])
  warm <- median(replicate(as.integer(arguments[2]), {
    taped <- quietly(sam.fit(stock, model, start, run = FALSE, silent = TRUE))$obj
    sum(system.time(quietly(nlminb(taped$par, taped$fn, taped$gr)))[1:2])
  }))
}
cat(format(fit$opt$objective, digits = 12), cold, warm, "\n")

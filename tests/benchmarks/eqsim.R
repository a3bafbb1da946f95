# Usage: Rscript eqsim.R FRAME FIRST_AGE LAST_AGE B_LIM B_PA HIGHEST_F F_COUNT REPLICATES RUN...
# FRAME is a stock as FLR's data frame. Prints a line for each RUN: its name, the CPU seconds of its
# bootstrap and of its projections, Fp05, F50, and Fmsy with its range.
suppressMessages({
  library(FLCore)
  library(msy)
})
words <- commandArgs(TRUE)
numbers <- as.numeric(words[2:8])
b_lim <- numbers[3]
b_pa <- numbers[4]
frame <- read.csv(words[1])
frame <- frame[frame$age != "all", ]
table_of <- function(slot) {
  rows <- frame[frame$slot == slot, ]
  FLQuant(rows$data, dimnames = list(age = unique(rows$age), year = unique(rows$year)))
}
stock <- do.call(FLStock, sapply(unique(frame$slot), table_of, simplify = FALSE))
units(harvest(stock)) <- "f"
landings(stock) <- computeLandings(stock)
catch(stock) <- computeCatch(stock)
range(stock)[c("minfbar", "maxfbar")] <- numbers[1:2]

AtBlim <- function(ab, ssb) log(ab$a * pmin(ssb, b_lim))
cpu <- function(work) sum(system.time(work)[1:2])
for (run in words[-(1:8)]) {
  set.seed(1)
  erring <- run != "no_error"
  models <- if (erring) c("Ricker", "Segreg") else "AtBlim"
  fitting <- cpu(fit <- eqsr_fit(stock, nsamp = numbers[7], models = models))
  projecting <- cpu(found <- eqsim_run(
    fit,
    Fscan = seq(0, numbers[5], len = numbers[6]), Fcv = 0.212 * erring, Fphi = 0.423 * erring,
    Blim = b_lim, Bpa = b_pa, Btrigger = if (run == "trigger") b_pa else 0, verbose = FALSE
  ))
  range <- unlist(found$refs_interval[c("FmsyMedianL", "FmsylowerMedianL", "FmsyupperMedianL")])
  cat(run, fitting, projecting, found$Refs["catF", c("F05", "F50")], range, "\n")
}

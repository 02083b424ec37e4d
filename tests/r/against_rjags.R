# Fits one small model through each interface, and compares the posterior with that of rjags. The model's matrix is not
# symmetric and its data have a gap, so a transposed array or a lost NA would show.

library(gibbscr)
set.seed(1)

sites <- 60
habitat <- factor(rep(c("wood", "field"), each = sites / 2))
detection <- rbind(c(0.2, 0.5, 0.8), c(0.7, 0.3, 0.4))[habitat, ]
y <- matrix(runif(sites * 3) < detection * rbinom(sites, 1, 0.7), sites)
y[3, 2] <- NA
data <- list(y = y, habitat = habitat, sites = sites)
inits <- function() list(psi = runif(1), z = rep(1, sites))
kept <- c("psi", "p", "occupied")
code <- nimbleCode({
  psi ~ dunif(0, 1)
  for (h in 1:2) {
    for (j in 1:3) {
      p[h, j] ~ dbeta(1, 1)
    }
  }
  for (i in 1:sites) {
    z[i] ~ dbern(psi)
    for (j in 1:3) {
      y[i, j] ~ dbern(z[i] * p[habitat[i], j])
    }
  }
  occupied <- sum(z[1:sites])
})
file <- tempfile()
writeLines(c("model", deparse(code)), file)

seeded <- lapply(1:3, function(chain) c(inits(), .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain))
peer <- rjags::jags.model(file, lapply(data, function(x) unclass(x) + 0), seeded, 3, quiet = TRUE)
update(peer, 1000, progress.bar = "none")
reference <- rjags::coda.samples(peer, kept, 10000, progress.bar = "none")

# The means and the mean squares must agree within this many standard errors.
limit <- 4.5
compare <- function(interface, chains) {
  chains <- mcmc.list(lapply(chains, function(chain) mcmc(`colnames<-`(chain, gsub(" ", "", colnames(chain))))))
  for (power in 1:2) {
    moments <- lapply(list(chains, reference), function(draws) {
      summary(mcmc.list(lapply(draws[, varnames(reference)], function(chain) mcmc(chain^power))))$statistics
    })
    errors <- sqrt(moments[[1]][, "Time-series SE"]^2 + moments[[2]][, "Time-series SE"]^2)
    distance <- max(abs(moments[[1]][, "Mean"] - moments[[2]][, "Mean"]) / errors)
    cat(sprintf("%s, moment %d: at most %.1f standard errors from rjags\n", interface, power, distance))
    stopifnot(distance < limit)
  }
}

compare("R2WinBUGS", as.mcmc.list(bugs(data, inits, kept, file, 3, 6000, 1000, 1)))
compare("jagsUI", jags(data, inits, kept, file, 3, 500, 6000, 1000, verbose = FALSE)$samples)
compare("R2jags", as.mcmc(jags(data, inits, kept, file, 3, 6000, 1000, 1, progress.bar = "none")))
compare("NIMBLE", nimbleMCMC(code, data[-1], data[1], inits, monitors = kept, niter = 6000, nburnin = 500, nchains = 3))

model <- jags.model(file, data, seeded, 3)
update(model, 1000)
ours <- coda.samples(model, kept, 10000, progress.bar = "none")
stopifnot(identical(varnames(ours), varnames(reference)), identical(mcpar(ours[[1]]), mcpar(reference[[1]])))
compare("rjags", ours)

frame <- data.frame(y = y + 0, habitat = habitat)
family <- gibbscr_fit(frame, "occupancy", p = ~ habitat * time, monitor = "z", n.iter = 5000, verbose = FALSE)
# The family's priors are not quite those of the code, so this comparison allows a third of a posterior sd.
psi <- as.matrix(reference)[, "psi"]
stopifnot(abs(family$mean$psi - mean(psi)) < sd(psi) / 3)

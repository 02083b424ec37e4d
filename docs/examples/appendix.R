# Appendix: a Jolly-Seber model with random years, as a restricted occupancy model.
# It is written for gibbscr's guide, in the manner of a paper's supplement.
library(R2WinBUGS)

sink("bats.bug")
cat("
model {
  mean.phi ~ dunif(0, 1)
  mean.p ~ dunif(0, 1)
  sigma ~ dunif(0, 5)
  tau <- pow(sigma, -2)
  for (t in 1:(n.occasions - 1)) {
    epsilon[t] ~ dnorm(0, tau)
    logit(phi[t]) <- logit(mean.phi) + epsilon[t]
  }
  for (t in 1:n.occasions) {
    gamma[t] ~ dunif(0, 1)
  }

  for (i in 1:M) {
    z[i, 1] ~ dbern(gamma[1])
    for (t in 2:n.occasions) {
      outside[i, t] <- equals(sum(z[i, 1:(t - 1)]), 0)
      alive[i, t] <- z[i, t - 1] * phi[t - 1] + outside[i, t] * gamma[t]
      z[i, t] ~ dbern(alive[i, t])
    }
    for (t in 1:n.occasions) {
      seen[i, t] <- z[i, t] * mean.p
      y[i, t] ~ dbern(seen[i, t])
    }
    real[i] <- step(sum(z[i, ]) - 1)
  }
  for (t in 1:n.occasions) {
    N[t] <- sum(z[, t])
  }
  Nsuper <- sum(real[])
}
", fill = TRUE)
sink()

inits <- function() list(mean.phi = runif(1, 0.5, 0.9))
out <- bugs("bats.txt", inits, c("mean.phi", "mean.p", "sigma", "phi", "N", "Nsuper"), "bats.bug",
            n.chains = 3, n.iter = 20000, n.burnin = 5000)

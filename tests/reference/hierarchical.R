# Writes hierarchical.json: the grouped life course posterior for hierarchical.csv, by JAGS, under sklife's defaults.
# The table is make_life_course(720, weights=(0.5, 0.3, 0.2), effect=1.2, n_groups=5, random_state=0), rounded.
library(rjags)
d <- read.csv("hierarchical.csv")
x <- as.matrix(d[, 1:3])
s <- sqrt(mean(apply(x, 2, var, na.rm = TRUE)))
lived <- 1 * (rowsum(1 * !is.na(x), d$group) > 0)
x[is.na(x)] <- 0
model <- "model {
  for (i in 1:n) {
    y[i] ~ dbern(ilogit(intercept + group_intercept[g[i]] + group_effect[g[i]] * inprod(group_weights[g[i], ], x[i, ])))
  }
  for (t in 1:3) { e[t] ~ dexp(1); weights[t] <- e[t] / sum(e) }
  for (j in 1:5) {
    for (t in 1:3) {
      # Gamma(a) = Gamma(a + 1) * U^(1 / a), which stays finite for a small shape.
      big[j, t] ~ dgamma(concentration * weights[t] + 1, 1)
      u[j, t] ~ dunif(0, 1)
      mass[j, t] <- lived[j, t] * big[j, t] * pow(u[j, t], 1 / (concentration * weights[t]))
      group_weights[j, t] <- mass[j, t] / sum(mass[j, ])
    }
    z[j] ~ dnorm(0, 1); group_effect[j] <- effect + effect_sd * z[j]
    v[j] ~ dnorm(0, 1); group_intercept[j] <- intercept_sd * v[j]
    part[j] <- share[j] * group_intercept[j] + group_effect[j] * inprod(group_weights[j, ], total[j, ])
  }
  intercept ~ dunif(-50, 50)
  zero ~ dt(intercept + sum(part), 1 / 100, 1)  # Cauchy(0, 10) on the mean log odds
  effect ~ dt(0, pow(s / 2.5, 2), 1)
  effect_sd ~ dnorm(0, s * s) T(0, )
  intercept_sd ~ dnorm(0, 1) T(0, )
  concentration ~ dpois(10) T(6, )
}"
data <- list(n = nrow(d), x = x, y = d$case, g = d$group, s = s, lived = lived, zero = 0,
             share = as.vector(table(d$group)) / nrow(d), total = rowsum(x, d$group) / nrow(d))
starts <- lapply(1:4, function(k) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k, concentration = 10))
fit <- jags.model(textConnection(model), data, starts, n.chains = 4, n.adapt = 2000)
draws <- coda.samples(fit, c("intercept", "effect", "weights", "effect_sd", "intercept_sd", "concentration",
                             "group_effect", "group_weights", "group_intercept"), 25000)
all <- as.matrix(draws)
moving <- apply(all, 2, sd) > 0
table <- data.frame(mean = colMeans(all), sd = apply(all, 2, sd), ess = effectiveSize(draws))[moving, ]
jsonlite::write_json(list(method = "JAGS 4.3.1, 4 chains of 25,000 draws; see hierarchical.R",
                          posterior = lapply(split(table, rownames(table)), as.list)),
                     "hierarchical.json", auto_unbox = TRUE, digits = 5, pretty = TRUE)

"""Random BUGS programs. Each joins a few fragments, and fills their holes with random priors and predictors.

`reference` describes the lines. Here they may also hold:

    $name           a variable of this fragment alone
    {kind}          an expression from EXPRESSIONS, which is sometimes one that the program has used already
    {kind: node}    on a line of its own, lines from USES about that node. In them @ is the node, and % its indices

To test a new rule, add a Fragment that names it in `reaches`. The first choice for each hole is the plainest, and with
those choices the fragment must reach the rule.
"""

import re
from dataclasses import dataclass, field

_SHARED = 0.25  # the chance that a hole takes an earlier expression
_DEEPEST = 2  # holes within holes, below which the plainest choice is taken
_PLAINEST = 0.3  # the least chance of the plainest choice, without which few programs would be collapsed


@dataclass(frozen=True)
class Fragment:
    lines: str
    reaches: str = ""
    """The names of rules, and of the classes of their updates."""
    move: dict = field(default_factory=dict)
    """For unknowns that cannot move alone: each one's new value, from its old value and a step. The opposite step
    must undo the move, and the move must keep volumes."""
    may_be_missed: bool = False
    """The move is between modes, which the search for modes may miss. It is tested only in the fragment alone."""


# The last line of each choice is the expression.
EXPRESSIONS = {
    "probability": [
        "$p ~ dunif(0, 1); $p",
        "$p ~ dbeta(3, 2); $p",
        "$p ~ dunif(0.2, 0.9); $p",
        "$p ~ dbeta(2, 2) T(0.3, ); $p",
        "logit($p) <- {real}; $p",
        "probit($p) <- {real} / 2; $p",
        "$p ~ dbeta(1 + {positive}, 2); $p",
        "$p ~ dunif(0, {probability}); 1 - $p",
        "{probability} * {probability}",
        "$a ~ dunif(0, 0.7); $b ~ dunif(0, 0.7); $p <- $a + $b; $unused ~ dbern($p); $p",
        "$p[k] ~ dbeta(2, 2); $m ~ dcat(c(1, 2, 1)); $p[$m]",
        "$g[k] ~ dgamma(2, 1); $g[1] / ($g[1] + $g[2] + $g[3])",
        """$a <- 1 + {positive}; $q[1:3] ~ ddirch(c(2, $a, 1)) # BUGS only
        $q[1] ~ dbeta(2, $a + 1) # reference only; $q[2] ~ beta_below(1 - $q[1], $a, 1) # reference only
        $q[3] <- 1 - $q[1] - $q[2] # reference only; 1 - $q[3]""",
        """$m <- {real}; logit($p) ~ dnorm($m, 2) # BUGS only
        logit_$p ~ dnorm($m, 2) # reference only; $p <- ilogit(logit_$p) # reference only; $p""",
    ],
    "positive": [
        "$r ~ dunif(0.5, 1.5); $r",
        "$r ~ dgamma(8, 8); $r",
        "$r ~ dlnorm(0, 9); $r",
        "$r ~ dnorm(1, 4) T(0.3, 2); $r",
        "$r ~ dnorm({probability}, 4) T(0.3, 2); $r",
        "$r ~ dweib(4, 1) I(0.3, ); $r",
        "$r ~ dgamma(6, 4 + {positive}); $r",
        "0.5 + {probability}",
    ],
    "real": [
        "$b ~ dnorm(0, 1); $b",
        "$b ~ dunif(-1, 1.5); $b",
        "$b ~ dt(0, 4, 7) T(-3, 3); $b",
        "$b ~ dlogis(0.2, 3); $b",
        "$b ~ ddexp(0, 3); $b",
        "$b ~ dnorm({real} / 2, {precision}); $b",
        "$b ~ dnorm(0, 1) I(-0.5, ); $b",
        "$w ~ dbern({probability}); $b ~ dnorm(0, 1); $w * $b",
        "$w ~ dbern(0.5); $b ~ dnorm(0, 1 + 8 * $w); $b",
        "$b ~ dnorm(0, 1); round(2 * $b) / 2",
        "$a ~ dnorm(0, 1); $b ~ dnorm(0, 1); $ok ~ dconstraint($a < $b) # data where True; $b",
        """$b[k] ~ dnorm(0, 3); $m ~ dcat(c(1, 1, 1)); $total <- sum($b[1:$m]) # BUGS only
        $total <- $b[1] + step($m - 2) * $b[2] + step($m - 3) * $b[3] # reference only; $total""",
    ],
    "sd": [
        "$s ~ dunif(0.2, 1); $s",
        "$s ~ dunif(0, 1); $s",
        "$s ~ dnorm(0, 4) T(0.1, ); $s",
        "$s ~ dexp(2) T(0.1, 1.5); $s",
        "$tau ~ dgamma(5, 1); 1 / sqrt($tau)",
        "{positive} / 2",
    ],
    "precision": ["pow({sd}, -2)", "$tau ~ dgamma(5, 1); $tau", "$v ~ dunif(0.05, 1); 1 / $v", "4 * {positive}", "4"],
    "effect": [
        "$e[i] ~ dnorm(0, {precision}); $e[i]",
        "$e[i] ~ dnorm({real} / 2, {precision}); $e[i]",
        "$e[i] ~ dnorm(0, 1); {sd} * $e[i]",
        "$e[i] ~ dnorm(0, {precision}) T(-1, 0.7); $e[i]",
        "$e[i] ~ dnorm({real} / 2, {precision}) T(-1, ); $e[i]",
        "$e[i] ~ dnorm({real} / 2, {precision}) I(-16, 16); $e[i]",
        "$e[i] ~ dt(0, {precision}, 8) T(-2, 2); $e[i]",
        "$e[k] ~ dnorm(0, {precision}); $e[group[i]]",
        "$e[i] ~ dnorm({effect} / 2, {precision}); $e[i]",
        "$e[i] ~ dnorm(0, {precision}); step($e[i]) - 0.5 + $e[i] / 2",
        "$w ~ dbern(0.5); $w * {effect}",
        "$z[i] ~ dbern({probability}); $e[i] ~ dnorm($z[i] - 0.5, {precision}); $e[i]",
        "$z[i] ~ dcat(c(1, {positive}, 1)); $mu[k] ~ dnorm(k / 2 - 1, 9); $mu[$z[i]]",
        "$c[i] ~ dnorm(0, {precision}) # data; {real} * $c[i] / 2",
        # Three areas in a row, whose effects add up to 0.
        """$tau <- {precision}; $u[1:3] ~ car.normal(c(2, 1, 3, 2), c(1, 1, 1, 1), c(1, 2, 1), $tau) # BUGS only
        $u[1] ~ dnorm(0, 1.8 * $tau) # reference only; $u[2] ~ dnorm(-$u[1] / 5, 5 * $tau) # reference only
        $u[3] <- -$u[1] - $u[2] # reference only; $u[group[i]]""",
    ],
    "site_real": ["{real}", "{real} + {real} * x[i]", "{real} / 2 + {effect}", "{effect}"],
    "site_probability": [
        "{probability}",
        "logit($p[i]) <- {site_real}; $p[i]",
        "ilogit({site_real})",
        "$p[i] ~ dbeta(1 + {positive}, 2); $p[i]",
        "$p[k] ~ dunif(0, 1); $p[group[i]]",
        "$z[i] ~ dbern({probability}); $z[i] * {probability}",
        "ifelse(x[i] > {real}, {probability}, 0.5)",
        "min(1, 1.3 * {probability})",
    ],
    "site_positive": [
        "{positive}",
        "log($r[i]) <- ({site_real}) / 2; $r[i]",
        "$z[i] ~ dbern({probability}); $z[i] * {positive}",
        "$r[i] ~ dgamma(6, 6); $r[i] * {positive}",
        "$w ~ dbern(0.5); {positive} * (1 - $w / 2)",
    ],
}

USES = {
    "counted": [
        "$p[i] <- {site_probability}; $y[%, j] ~ dbin($p[i], @) # data",
        "$y[%, j] ~ dpois({site_positive} * @) # data",
        "$y[%, j] ~ dbern(1 - pow(1 - {probability} / 2, @)) # data",
        "$y[%] ~ dbin(1 - exp(-{site_positive} * @ / 4), 3) # data",
        "$p <- {probability}; $a[%] ~ dbin($p, @) # data; $b[%] ~ dbin($p, @ - $a[%]) # data",
        "$A[%, j] ~ dbin({site_probability}, @); $y[%, j] ~ dbin({probability}, $A[%, j]) # data",
        "$z[i] ~ dbern({probability}); $y[%, j] ~ dbin({probability}, $z[i] * @) # data",
        "$y[%] ~ dbin({probability}, @) # data; $u[%] ~ dpois({positive} * @ / 2) # data",
        "$y[%, j] ~ dpois({positive} * @ + 0.3) # data",
        "$y[%] ~ dnorm(@, {precision} / 8) # data",
        "$y[%, j] ~ dbetabin(1 + {positive}, 2, @) # data",
        """$p[i] <- {site_probability} * 0.9; $q <- {probability}
        $y[%, 1:3] ~ dmulti(c($p[i], (1 - $p[i]) * $q, (1 - $p[i]) * (1 - $q)), @) # BUGS only
        $y[%, 1] ~ dbin($p[i], @) # reference only, data; $y[%, 2] ~ dbin($q, @ - $y[%, 1]) # reference only, data
        $y[%, 3] <- @ - $y[%, 1] - $y[%, 2] # reference only""",
    ],
    "measured": [
        "$y[%] ~ dnorm(@, {precision}) # data",
        "$y[%, j] ~ dnorm({real} + {positive} * @, {precision}) # data",
        "$y[%] ~ dlnorm(@, {precision}) # data",
        "$y[%] ~ dpois(exp(min(@, 3))) # data",
        "$y[%] ~ dpois(exp(@ / 2) + {site_positive}) # data",
        "$y[%] ~ dpois(exp(max({real}, 0) * @ / 2)) # data",
        "$y[%] ~ dnorm(@ + {effect}, {precision}) # data",
        "$y[%] ~ dnorm(@, {precision}) T(0, ) # data",
        "$y[%] ~ dt(@, {precision}, 4) # data",
        "$y[%] ~ dlogis(@, 3 * {positive}) # data",
        "$y[%] ~ dnorm(@, {precision}) # data where $c[%] == 0; $c[%] ~ dinterval($y[%], 0.8) # data where True",
    ],
    "perhaps": [
        "",
        "",
        "$new[%] ~ dnorm(@, {precision})",
        "$new[%] ~ dpois(abs(@) + 0.5); $more[%] ~ dbin({probability}, $new[%])",
        "$new[%] ~ dnorm(@, 1) T(0, )",
        "$high[%] <- step(@ - 2)",
        "$also[%] ~ dbern(ilogit(@ / 2 - 1)) # data",
    ],
    "abundance": [
        "@ ~ dpois(4 * {site_positive})",
        "@ ~ dnegbin(0.3 + {probability} / 2, 3 * {positive})",
        "@ ~ dbin({site_probability}, 12)",
        "@ ~ dpois(4 * {site_positive}) T(, 11)",
        "@ ~ dpois(4 * {positive}) T(1, )",
        "@ ~ dpois(3 * {positive}) I(0, 12)",
        "$M[%] ~ dpois(7 * {site_positive}); @ ~ dbin({site_probability}, $M[%])",
    ],
    "growth rate": [
        "@ ~ dnorm(1, 16 * {precision}) T(0, ) # later",
        "@ ~ dnorm(1, 16 * {precision}) T(0.9, ) # later",
        "@ ~ dnorm({positive}, 16 * {precision}) I(0.5, 1.5) # later",
        "@ ~ dt(1, 16 * {precision}, 5) # later",
        "@ ~ dgamma(30 * {positive}, 30) # later",
        "@ ~ dlogis(1, 15 * {positive}) # later",
        "@ ~ ddexp({positive}, 10) # later",
    ],
    "dynamics": [
        "$S[%] ~ dbin({site_probability}, @[i, t - 1]); $G[%] ~ dpois({site_positive}) # later;"
        "@[%] <- $S[%] + $G[%] # later",
        "$S[%] ~ dbin({probability}, @[i, t - 1]); $G[%] ~ dpois({positive} * @[i, t - 1] / 3);"
        "$I[%] ~ dpois({positive}) # later; @[%] <- $G[%] + $I[%] + $S[%] # later",
        "@[%] ~ dbin({site_probability}, @[i, t - 1])",
        "@[%] ~ dpois({probability} * @[i, t - 1] + {site_positive})",
        "@[%] ~ dpois(@[i, t - 1] * exp({probability} * (1 - @[i, t - 1] / 5)))",
        "@[%] ~ dpois(@[i, t - 1] * exp({probability} * (1 - log(@[i, t - 1] + 1) / 2)) + {probability})",
    ],
}

FRAGMENTS = {
    "binomial": Fragment(
        "$y[i] ~ dbin({site_probability}, 5) # data",
        "conjugate_draws hamiltonian_moves independence_moves",
    ),
    "occupancy": Fragment(
        """$z[i] ~ dbern({site_probability}); $y[i, j] ~ dbern($z[i] * ilogit({real} + {effect})) # data
        $occupied <- sum($z[1:sites]); {perhaps: $z[i]}""",
        "steps_along_lines variance_draws",
    ),
    "survival": Fragment(
        """$z[i, 1] <- 1; $z[i, t] ~ dbern($phi[t] * $z[i, t - 1]); $phi[t] ~ dbeta(4, 2) # later
        $p[t] ~ dunif(0, 1) # later; $y[i, t] ~ dbern($p[t] * $z[i, t]) # data, later"""
    ),
    "wide prior": Fragment(
        "$b ~ dnorm(0, 0.005); $z[i] ~ dbern({probability}); $y[i] ~ dbin(ilogit($b) * $z[i], 2) # data",
        "moves_of_one_logit",
    ),
    "multistate": Fragment(
        """$stay[k] ~ dbeta(2, 2); $z[i, 1] ~ dcat(c(1, {positive}, 1))
        $z[i, t] ~ dcat(c($stay[$z[i, t - 1]], 1 - $stay[$z[i, t - 1]], {probability}))
        $y[i, t] ~ dbin({site_probability} * $z[i, t] / 3, 2) # data"""
    ),
    "correlated effects": Fragment(
        """$s[k] ~ dunif(0.3, 1.5); $rho ~ dunif(-0.9, 0.9); $e[i, 1] ~ dnorm(0, pow($s[1], -2))
        $e[i, 2] ~ dnorm($rho * $s[2] / $s[1] * $e[i, 1], pow($s[2], -2) / (1 - pow($rho, 2)))
        $y[i] ~ dbin(ilogit({real} + $e[i, 1]), 6) # data; $u[i] ~ dbin(ilogit($e[i, 2]), 6) # data
        $f[i] <- $e[i, 2]; {perhaps: $f[i]}"""
    ),
    "multivariate normal": Fragment(
        """$a <- {sd}; $b <- {sd}; $rho ~ dunif(-0.9, 0.9); $mu[1] <- {real}; $mu[2] <- 0
        $V[1, 1] <- $a * $a; $V[2, 2] <- $b * $b; $V[1, 2] <- $rho * $a * $b; $V[2, 1] <- $V[1, 2]
        $e[i, 1:2] ~ dmnorm.vcov($mu[], $V[, ]) # BUGS only
        $e[i, 1] ~ dnorm($mu[1], 1 / $V[1, 1]) # reference only
        $e[i, 2] ~ dnorm($rho * $b / $a * ($e[i, 1] - $mu[1]), 1 / $V[2, 2] / (1 - $rho * $rho)) # reference only
        $f[i] <- $e[i, 1]; $g[i] <- $e[i, 2]; {measured: $f[i]}; {measured: $g[i]}"""
    ),
    "Wishart": Fragment(
        """$R[1, 1] <- {positive}; $R[2, 2] <- 1; $R[1, 2] <- 0; $R[2, 1] <- 0; $mu[1] <- {real}; $mu[2] <- 0
        $W[1:2, 1:2] ~ dwish($R[, ], 6) # BUGS only
        $W[1, 1] ~ dgamma(3, $R[1, 1] / 2) # reference only; $W[1, 2] ~ dnorm(0, 1 / $W[1, 1]) # reference only
        $W[2, 2] ~ gamma_above(pow($W[1, 2], 2) / $W[1, 1], 2.5, 0.5) # reference only
        $W[2, 1] <- $W[1, 2] # reference only
        $e[i, 1:2] ~ dmnorm($mu[], $W[, ]) # BUGS only
        $e[i, 2] ~ dnorm(0, $W[2, 2] - pow($W[1, 2], 2) / $W[1, 1]) # reference only
        $e[i, 1] ~ dnorm($mu[1] - $W[1, 2] / $W[1, 1] * $e[i, 2], $W[1, 1]) # reference only
        $f[i] <- $e[i, 1]; {measured: $f[i]}; $u[i] ~ dbin(ilogit($e[i, 2]), 6) # data"""
    ),
    "multinomial": Fragment(
        """$a[i] <- {site_positive} + 0.1; $b <- {positive}; $y[i, 1:3] ~ dmulti(c($a[i], $b, 1), 9) # BUGS only
        $y[i, 1] ~ dbin($a[i] / ($a[i] + $b + 1), 9) # reference only, data
        $y[i, 2] ~ dbin($b / ($b + 1), 9 - $y[i, 1]) # reference only, data
        $y[i, 3] <- 9 - $y[i, 1] - $y[i, 2] # reference only; $last[i] <- $y[i, 3]; {counted: $last[i]}"""
    ),
    "occupancy as one node": Fragment(
        """$psi[i] <- {site_probability}; $p[i] <- 0.9 * {site_probability}
        $y[i, 1:2] ~ dOcc_s($psi[i], $p[i], 2) # BUGS only
        $y[i, 1] ~ dbern($psi[i] * $p[i]) # reference only, data where True
        $there[i] <- ifelse($y[i, 1] == 1, 1, $psi[i] * (1 - $p[i]) / (1 - $psi[i] * $p[i]))
        $y[i, 2] ~ dbern($there[i] * $p[i]) # reference only, data where True"""
    ),
    "effects behind a step": Fragment(
        """$e[i] ~ dnorm(0, {precision}); {measured: $e[i]}
        $u[i] ~ dbern(0.3 + 0.4 * step($e[i])) # data""",
        "single_site_updates DifferentialEvolution",
    ),
    "independent groups": Fragment(
        """$p[t] ~ dbeta(2, 2); $q[t] ~ dunif(0, 1); $b[t] ~ dnorm(0, 1); $z[i, t] ~ dbern($q[t])
        $y[i, t] ~ dbin($z[i, t] * $p[t] * ilogit(2 + $b[t] * x[i]), 4) # data
        $u[i] ~ dbern(ilogit({real} + {effect})) # data""",
        "BlockHamiltonian",
    ),
    "heterogeneity": Fragment(
        """$z[i] ~ dbern({probability}); $e[i] ~ dnorm({real}, {precision}); $N <- sum($z[1:sites])
        $y[i] ~ dbin($z[i] * ilogit($e[i]), 4) # data; {perhaps: $e[i]}""",
        "integrated_effects",
    ),
    "activity centres": Fragment(
        """$z[i] ~ dbern({probability}); $a[i] ~ dunif(0, 5); $b[i] ~ dunif(0, 3); $g[i] <- {site_probability}
        $d[i, t] <- pow($a[i] - t, 2) + pow($b[i] - t / 2, 2); $N <- sum($z[1:sites])
        $y[i, t] ~ dbin($z[i] * $g[i] * exp(-$d[i, t] / {positive}), 3) # data; {perhaps: $a[i]}""",
        "moves_of_individuals",
    ),
    "centres in a habitat": Fragment(
        """$a[i] ~ dunif(0, 5); $r[i] <- {site_positive}; $ok[i] ~ dbern(0.2 + 0.7 * step($a[i] - 2)) # data
        $y[i, t] ~ dpois($r[i] * t * exp(-{positive} * abs($a[i] - t))) # data""",
        "moves_of_individuals",
    ),
    "rounded size": Fragment(
        "$n ~ dunif(5, 30); $N <- round($n); $y[i] ~ dbin(0.3 + {probability} / 2, $N) # data",
    ),
    "censored times": Fragment(
        """$time[i] ~ dweib(0.5 + {positive}, 0.1 + {site_positive}) # data where $late[i] == 0
        $late[i] ~ dinterval($time[i], 1) # data where True""",
        "integrate_out_censored",
    ),
    "latent probit": Fragment(
        """$u[i] ~ dnorm({site_real}, {precision}); $z[i] <- step($u[i] - {real})
        $y[i, j] ~ dbern(0.1 + 0.8 * $z[i] * {probability}) # data""",
        "integrate_between_thresholds",
    ),
    "far tail": Fragment("$y[i] ~ dnorm({real}, 1) T(8.5, ) # data; $n[i] ~ dpois({positive}) T(2, 6) # data"),
    "sharp data": Fragment("$mu ~ dnorm(0, 1); $y[i] ~ dnorm(100 + 100000 * $mu, {precision}) T(-1000000, ) # data"),
    "invalid parameters": Fragment(
        """$a ~ dunif(0, 1); $b ~ dunif(0, 1); $y[i] ~ dbern($a) # data; $new ~ dbern($a + $b)
        $r ~ dnorm(0, 1); $u ~ dbin(0.9 + $r / 4, 2) # data"""
    ),
    "indicators": Fragment(
        """$w[k] ~ dbern({probability}); $b[k] ~ dnorm(0, {precision} / 4)
        $y[i, t, j] ~ dbern(ilogit({site_real} + $w[1] * $b[1] * x[i] + $w[2] * $b[2] * (t - 2))) # data"""
    ),
    "model index": Fragment(
        "$m ~ dbern(0.4); $mu ~ dnorm(0, 0.25); $y[i, t, j] ~ dnorm($mu + 2 * $m, {precision}) T(-20, ) # data",
        "jumps_between_alternatives",
        {"$m": lambda m, step: m + step, "$mu": lambda mu, step: mu - 2 * step},
    ),
    "two modes": Fragment(
        "$a ~ dnorm(0.1, 0.5); $y[i] ~ dnorm(4 * abs($a), {precision}) # data",
        "jumps_between_modes",
        {"$a": lambda a, step: -a},
        may_be_missed=True,
    ),
    "dsum": Fragment(
        """{abundance: $a[i]}; {abundance: $b[i]}; $total[i] ~ dsum($a[i], $b[i]) # data where True
        {counted: $a[i]}; {perhaps: $b[i]}""",
        move={"$a": lambda a, step: a + step, "$b": lambda b, step: b - step},
    ),
    "known total": Fragment(
        """$a ~ dpois(120 * {positive}); $b ~ dnegbin(0.1, 10); $total ~ dnorm($a + $b, 400) # data where True
        $y[i] ~ dpois(($a + 1) / 100) # data""",
        "exchanges_among_tied_counts",
        {"$a": lambda a, step: a + step, "$b": lambda b, step: b - step},
    ),
    "a few tied states": Fragment(
        """$z[i, 1] ~ dbern({probability}); $N[t] <- sum($z[1:sites, t]); $b <- {real}
        $z[i, t] ~ dbern(ifelse($z[i, t - 1] == 1, ilogit(1 + $b * ($N[t - 1] - 4) / 3), 0.2))
        $y[i, t] ~ dbern({probability} * $z[i, t]) # data"""
    ),
    "tied states": Fragment(
        """$z[i, 1] ~ dbin({probability}, 3); $N[t] <- sum($z[1:sites, t]); $b <- {real}
        $z[i, t] ~ dbin(ilogit($z[i, t - 1] - 1.5 + $b * ($N[t - 1] - 12) / 8), 3)
        $y[i, t] ~ dbin({probability}, $z[i, t]) # data""",
        "PathMoves",
    ),
    "crowding": Fragment(
        """$z[i, 1] ~ dbin({probability}, 3); $crowd[t] <- sum($z[1:sites, t]); $b <- {real}
        $z[i, t] ~ dbin(ilogit($z[i, t - 1] - 1.5 + $b * ($crowd[t - 1] - 12) / 8), 3)
        $y[i, t] ~ dbin({site_probability} * ilogit(2 - $crowd[t] / 10), $z[i, t]) # data""",
        "TiedPaths",
    ),
    "population counts": Fragment(
        """$N[1] ~ dpois(30); $N[t] ~ dpois(10 + {probability} * $N[t - 1])
        $y[t] ~ dnorm($N[t], {precision} / 50) # data""",
        "relaxed_moves",
    ),
    "survivors and recruits": Fragment(
        """$N[1] ~ dpois(30); $S[t] ~ dbin(0.3 + {probability} / 2, $N[t - 1])
        $R[t] ~ dpois(5 + 10 * {positive}) # later; $N[t] <- $S[t] + $R[t] # later
        $y[t] ~ dnorm($N[t], {precision} / 10) # data""",
        "steps_of_counts",
    ),
    "N-mixture": Fragment(
        "{abundance: $N[i]}; {counted: $N[i]}; {perhaps: $N[i]}; $total <- sum($N[1:sites])",
        "sum_out_abundances",
    ),
    "Royle-Nichols": Fragment(
        "{abundance: $N[i]}; $y[i] ~ dbin(1 - pow(1 - {site_probability} / 2, $N[i]), 4) # data",
        "sum_out_chains",
    ),
    "availability": Fragment(
        """{abundance: $M[i]}; $A[i] ~ dbin({site_probability}, $M[i]); {counted: $A[i]}
        {perhaps: $M[i]}""",
        "merge_thinnings",
    ),
    "certain availability": Fragment(
        """$g[k] ~ dgamma(2, 1); $q <- min(1, 3 * $g[1] / ($g[1] + $g[2] + $g[3])); {abundance: $N[i]}
        $A[i, j] ~ dbin($q, $N[i]); $y[i, j] ~ dbin({probability}, $A[i, j]) # data"""
    ),
    "added counts": Fragment(
        """$A[i] ~ dpois(2 * {site_positive}); $B[i] ~ dpois({site_positive}); $N[i] <- $A[i] + $B[i]
        {counted: $N[i]}; {perhaps: $B[i]}""",
        "merge_poisson_terms",
    ),
    "open N-mixture": Fragment(
        """{abundance: $first[i]}; $N[i, 1] <- $first[i]; {dynamics: $N}
        {counted: $N[i, t]}; {perhaps: $N[i, t]}""",
        "sum_out_chains",
    ),
    "deaths": Fragment(
        """{abundance: $first[i]}; $N[i, 1] <- $first[i]; $D[i, t] ~ dbin({site_probability}, $N[i, t - 1])
        $G[i, t] ~ dpois({site_positive}) # later; $N[i, t] <- $G[i, t] + $N[i, t - 1] - $D[i, t]
        {counted: $N[i, t]}; {perhaps: $N[i, t]}""",
        "survivors_for_deaths",
    ),
    "overdispersion": Fragment(
        """$size <- 3 * {positive}; $u[i] ~ dgamma($size, $size); $N[i] ~ dpois(3 * $u[i] * {site_positive})
        {counted: $N[i]}; $v[i] ~ dgamma(2 + {positive}, 2); $y[i] ~ dpois($v[i] * {site_positive}) # data
        $p[i] ~ dbeta(1 + {positive}, 2); $x[i] ~ dbin($p[i], 4) # data; {perhaps: $v[i]}""",
        "integrate_out_overdispersion",
    ),
    "normal effects": Fragment(
        "$e[i] ~ dnorm({site_real}, {precision}); {measured: $e[i]}; {perhaps: $e[i]}",
        "integrate_out_normals",
    ),
    "errors that may vanish": Fragment(
        "$s ~ dunif(0, 1); $e[i] ~ dnorm(0, {precision}); $y[i] ~ dt($e[i], pow($s, -2), 4) # data",
        "slices_in_narrow_parts",
    ),
    "autoregression": Fragment(
        """$u[i, 1] ~ dnorm({real}, 1); $u[i, t] ~ dnorm({probability} * $u[i, t - 1] + {site_real} / 2, {precision})
        {measured: $u[i, t]}; {perhaps: $u[i, t]}""",
        "integrate_out_normals",
    ),
    "running sum": Fragment(
        """$u[i, 1] ~ dnorm(0, 1); $r[i, t] ~ dnorm({real} / 3, {precision}) # later
        $u[i, t] <- {probability} * $u[i, t - 1] + $r[i, t]; {measured: $u[i, t]}""",
        "states_for_increments",
    ),
    "running product": Fragment(
        """$N[i, 1] ~ dlnorm(2, 9); $r[i, t] ~ dnorm({real} / 5, 4 * {precision}) # later
        $N[i, t] <- $N[i, t - 1] * exp($r[i, t]); $y[i, t] ~ dpois($N[i, t] * {site_positive}) # data""",
        "on_log_scale guide_states",
    ),
    "counts with a background": Fragment(
        """$u[i, 1] ~ dnorm(0, 1); $u[i, t] ~ dnorm(0.7 * $u[i, t - 1], {precision}); $b ~ dunif(0, 2)
        $y[i, t] ~ dpois(exp($u[i, t]) + $b) # data""",
        "guide_states",
    ),
    "small populations": Fragment(
        """$N[i, 1] ~ dunif(0.5, 2); $N[i, t] ~ dnorm(2 + log($N[i, t - 1]) / 2, 4 / $N[i, t - 1]) T(0, )
        $y[i, t] ~ dnorm($N[i, t] + {real}, 0.5) # data""",
        "guide_states",
    ),
    "growth rates that are not normal": Fragment(
        """$N[i, 1] ~ dunif(5, 15); {growth rate: $r[i, t]}; $N[i, t] <- max($N[i, t - 1] * $r[i, t], 1)
        $k <- 20 * {positive}; $y[i, t] ~ dnegbin($k / ($k + $N[i, t]), $k) # data; {perhaps: $N[i, t]}""",
        "states_for_increments guide_states",
    ),
    "growth rates": Fragment(
        """$N[1] ~ dunif(5, 15); $r[t] ~ dnorm(1, 16 * {precision}) # later; $N[t] <- $N[t - 1] * $r[t]
        $y[t, j] ~ dnorm($N[t], {precision} / 4) # data; {perhaps: $N[t]}""",
        "guide_states",
    ),
}


class Program:
    """`lines` and `moves` for these fragments. Without a generator of random numbers, every choice is the plainest."""

    def __init__(self, fragments, rng=None):
        self.rng, self.lines, self.moves = rng, [], []
        self._used, self._count = {kind: [] for kind in EXPRESSIONS}, 0
        for name in fragments:
            fragment = FRAGMENTS[name]
            suffix = self._new_suffix()
            self._add(_split(_named(fragment.lines, suffix)), depth=0)
            if fragment.move and not (fragment.may_be_missed and len(fragments) > 1):
                self.moves.append({_named(variable, suffix): new for variable, new in fragment.move.items()})

    def _new_suffix(self):
        self._count += 1
        return f"_{self._count}"

    def _choose(self, choices, depth):
        is_plainest = self.rng is None or depth > _DEEPEST or self.rng.random() < _PLAINEST
        return _named(choices[0 if is_plainest else self.rng.integers(len(choices))], self._new_suffix())

    def _add(self, lines, depth):
        for line in lines:
            if use := re.fullmatch(r"\{([\w ]+): (\w+(?:\[(.*)\])?)\}", line):
                kind, node, indices = use.groups("i, t")
                self._add(_split(self._choose(USES[kind], depth).replace("@", node).replace("%", indices)), depth)
            else:
                self.lines.append(self._filled(line, depth))

    def _filled(self, text, depth):
        return re.sub(r"\{(\w+)\}", lambda hole: self._expression(hole[1], depth), text)

    def _expression(self, kind, depth):
        used = self._used[kind]
        if self.rng is not None and used and self.rng.random() < _SHARED:
            return used[self.rng.integers(len(used))]
        *lines, expression = _split(self._choose(EXPRESSIONS[kind], depth))
        self._add(lines, depth + 1)
        expression = self._filled(expression, depth + 1)
        used.append(expression if re.fullmatch(r"[\w\[\]]+", expression) else f"({expression})")
        return used[-1]


def _named(text, suffix):
    return re.sub(r"\$(\w+)", rf"\1{suffix}", text)


def _split(text):
    return [line.strip() for line in re.split("[;\n]", text) if line.strip()]

"""The R package, installed as users install it and called from R."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import SANITIZED, require

import gibbscr as cr
from gibbscr.cli import main
from gibbscr.r.install import SOURCE

pytestmark = pytest.mark.skipif(SANITIZED, reason="R runs without AddressSanitizer")

PREAMBLE = """
suppressMessages(library(gibbscr))
same <- function(a, b) if (!isTRUE(all.equal(a, b, check.attributes = FALSE))) stop(deparse(sys.call()), toString(a))
refused <- function(call, text) stopifnot(grepl(text, tryCatch({call; ""}, error = conditionMessage), fixed = TRUE))
coin <- function() {
  p ~ dunif(0, 1)
  y ~ dbin(p, 10)
  for (i in 1:2) { for (j in 2:3) { a[i, j] <- p + 10 * i + 100 * j } }
}
"""
ENDLESS = 'bugs(list(y = 3), NULL, "p", coin, n.iter = 1e10, n.burnin = 100, n.thin = 1e5, run.file = "run.h5")'


@pytest.fixture(scope="module")
def library(rscript, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r") / "it's a $(library) 图"
    assert main(["install-r", "--library", str(folder)]) == 0
    return folder


@pytest.fixture
def start_r(rscript, library, tmp_path):
    def start(script, **variables):
        (tmp_path / "script.R").write_text(PREAMBLE + script, encoding="utf-8")
        environment = os.environ | {"R_LIBS": str(library)} | variables
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "errors": "replace"}
        return subprocess.Popen([rscript, "script.R"], cwd=tmp_path, env=environment, **streams)

    return start


@pytest.fixture
def r(start_r):
    def run(script, **variables):
        process = start_r(script, **variables)
        printed = process.communicate(timeout=300)[0]
        assert process.returncode == 0, printed
        return printed

    return run


def test_the_two_packages_have_one_version():
    assert f"\nVersion: {cr.__version__}\n" in (SOURCE / "DESCRIPTION").read_text()


def test_a_folder_that_is_no_r_package_is_not_replaced(tmp_path, capsys):
    (tmp_path / "gibbscr").mkdir()
    (tmp_path / "gibbscr" / "notes.txt").write_text("mine")
    assert main(["install-r", "--library", str(tmp_path)]) == 2
    assert "not an installed R package" in capsys.readouterr().err
    assert (tmp_path / "gibbscr" / "notes.txt").read_text() == "mine"


def test_jags_has_the_fields_of_jagsui_and_r2jags_and_update_goes_on(r, tmp_path):
    printed = r("""
        set.seed(1)
        out <- jags(list(y = 3), NULL, c("p", "a"), coin, 2, 100, 2500, 500, 2, run.file = "run.h5")
        same(rownames(out$summary), c("p", "a[1,2]", "a[2,2]", "a[1,3]", "a[2,3]", "deviance"))
        same(dim(out$sims.list$a), c(2000, 2, 3))
        same(out$mean$a - out$mean$p, rbind(c(NA, 210, 310), c(NA, 220, 320)))
        same(out$sims.list$a[, 2, 3], out$sims.list$p + 320)
        same(out$q97.5$p, quantile(out$sims.list$p, 0.975))
        same(out$Rhat$p, gelman.diag(out$samples[, "p"], autoburnin = FALSE)$psrf[1])
        same(out$sims.list$deviance, -2 * dbinom(3, 10, out$sims.list$p, log = TRUE))
        same(out$pD, mean(sapply(out$samples[, "deviance"], var)) / 2)
        same(mcpar(out$samples[[1]]), c(602, 2600, 2))
        same(dim(out$BUGSoutput$sims.list$p), c(2000, 1))
        same(out$BUGSoutput$sims.list$a[, 2, 1], out$BUGSoutput$sims.matrix[, "p"] + 220)
        print(out, dig = 2)

        more <- update(out, n.iter = 600)
        same(more$mean$p, mean(more$sims.list$p))
        same(more$mcmc.info[c("n.iter", "n.burnin", "n.samples")], list(3100, 2500, 600))
        writeBin(c(out$samples[[2]][, "p"], more$samples[[2]][, "p"]), "draws")
        pdf(NULL); plot(more); traceplot(more, "a[c(1,2),3]"); whiskerplot(more, "a"); densityplot(more)
        same(pp.check(more, "p", "a[1,2]"), 1)
    """)
    fit = cr.load(tmp_path / "run.h5")
    assert (fit.settings.burnin, fit.settings.thin, fit.draws) == (600, 2, 1300)
    assert np.array_equal(np.fromfile(tmp_path / "draws"), fit["p"][1])
    assert all(text in printed for text in ("Sampling", "NOT CONVERGED", "summed out of the deviance"))


@pytest.mark.parametrize("locale", ["C", pytest.param("C.UTF-8", marks=pytest.mark.slow)])
def test_bugs_takes_names_and_odd_paths_and_passes_data_exactly(r, tmp_path, locale):
    folder = tmp_path / "мои $(touch ran) 'модели'; 模型"
    folder.mkdir()
    (folder / "m.bug").write_text(
        "# Kéry\nmodel { p ~ dunif(0, 1)  y ~ dbin(p, 10)\n"
        "for (i in 1:2) { for (j in 1:3) { a[i, j] <- c[i, j] + 0 * p } } }",
        encoding="cp1252",
    )
    script = f"""
        fit <- function() {{
          y <- 3L
          c <- data.frame(x = c(pi, 1 / 3), f = factor(c("b", "a")), l = c(TRUE, FALSE))
          bugs(list("y", "c"), NULL, c("p", "a"), "m.bug", n.iter = 10000, n.burnin = 5000, n.thin = 6, debug = TRUE,
               bugs.directory = undefined, working.directory = "{folder.name}", run.file = "{folder.name}/run.h5")
        }}
        out <- fit()
        same(out[c("n.keep", "n.sims")], list(833, 2499))
        same(dimnames(out$sims.array)[[3]][1:3], c("p", "a[1,1]", "a[1,2]"))
        stopifnot(identical(out$sims.list$a[7, , ], cbind(c(pi, 1 / 3), 2:1, 1:0)), is.null(dim(out$sims.list$p)))
        pdf(NULL); plot(out)
    """
    r(script, LC_ALL=locale)
    assert cr.load(folder / "run.h5").draws == 833
    assert not (tmp_path / "ran").exists()


def test_bad_calls_are_refused(r):
    r("""
        refused(jags.model(textConnection("model {\\n p ~ dunif(0, 1)\\n y ~ dbinn(p, 10) }"), list(y = 3)), "Line 3")
        refused(bugs(list(y = 3), NULL, "p", coin, n.iters = 10), "n.iters")
        refused(jags(list(y = 3), NULL, "p", coin, colour = 1), "colour")
        refused(jags(list(y = "3"), NULL, "p", coin), "must hold numbers")
        refused(jags(list(3), NULL, "p", coin), "has a name")
        refused(jags("absent", NULL, "p", coin), "absent")
        refused(jags(list(y = 3), list(list(p = 0.5)), "p", coin, 2), "for 1 chains")
        refused(jags(list(y = 3), NULL, "p", "absent.txt"), "does not exist")
        refused(jags(list(y = 3), NULL, "p", coin, n.iter = 10, n.burnin = 10), "leave no draw")
    """)


def test_calls_are_read_in_their_own_dialect(r):
    r("""
        r2jags <- function(...) gibbscr:::is_r2jags_call(FALSE, ...)
        stopifnot(r2jags(2000), r2jags(2000, 500), r2jags(2000, 500, 2), r2jags(2000, 5, n.burnin = 500))
        stopifnot(r2jags(n.iter = 2000, working.dir = undefined), r2jags(2000, 500, 2, FALSE))
        stopifnot(!r2jags(100, 2000), !r2jags(NULL, 2000, 500), !r2jags(5000, 2000, 1000), !r2jags(500, n.iter = 200))
        stopifnot(!r2jags(5000, 2000, 500, 2), !r2jags(n.iter = 2000), !r2jags(2000, parallel = TRUE))
        openbugs <- gibbscr:::is_openbugs_call
        stopifnot(openbugs(2000, "m.txt"), openbugs(2000, model.file = "m"), openbugs(OpenBUGS.pgm = undefined))
        stopifnot(!openbugs("m.txt", 3, 2000), !openbugs(3, 2000, model.file = "m"), !openbugs(n.iter = 2000))
    """)


def test_formulas_keep_the_order_of_a_factor(r, tmp_path):
    r(f"""
        captures <- read.csv("{Path(__file__).parents[2].as_posix()}/docs/examples/warblers.csv")
        captures$sex <- factor(captures$sex, c("male", "female"))
        captures$date <- as.Date(captures$date)
        out <- gibbscr_fit(captures, id = "ring", time = "date", phi = ~ sex, run.file = "run.h5")
        stopifnot(out$converged, identical(names(out$mean$phi), c("male", "female")))
        writeBin(out$mean$phi[["male"]], "mean")
    """)
    fit = cr.load(tmp_path / "run.h5")
    assert np.fromfile(tmp_path / "mean")[0] == pytest.approx(fit["phi[male]"].mean())


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("ending", ["SIGINT", pytest.param("SIGKILL", marks=pytest.mark.slow)])
def test_the_sampler_stops_with_r_and_keeps_its_run(start_r, tmp_path, ending):
    process = start_r(f'tryCatch({ENDLESS}, interrupt = function(condition) cat("R goes on"))')
    try:
        wait_until((tmp_path / "run.h5").exists)
        process.send_signal(getattr(signal, ending))
        printed = process.communicate(timeout=30)[0]
    finally:
        process.kill()
    wait_until(lambda: not (tmp_path / "run.h5.gibbscr-lock").exists(), 10)
    assert ("R goes on" in printed) == (ending == "SIGINT")
    assert not cr.load(tmp_path / "run.h5").finished


@pytest.mark.slow
def test_seeds_saved_results_and_run_files(r, tmp_path):
    r("""
        fit <- function(seed, ...) { set.seed(seed); jags(list(y = 3), ..., "p", coin, n.iter = 400) }
        first <- fit(1, NULL)
        stopifnot(identical(first$sims.list, fit(1, NULL)$sims.list), !identical(first$mean, fit(2, NULL)$mean))
        seeded <- list(.RNG.name = "base::Super-Duper", .RNG.seed = 4, p = NA)
        stopifnot(identical(fit(1, seeded)$sims.list, fit(2, seeded)$sims.list))
        saveRDS(first, "first.rds")
        out <- bugs(list(y = 3), NULL, "p", coin, run.file = "run.h5")
        refused(bugs(list(y = 3), NULL, "p", coin, run.file = "run.h5"), "overwrite")
        stopifnot(out$converged, identical(gibbscr_resume("run.h5")$sims.list$p, c(out$sims.array[, , "p"])))
    """)
    r("""
        more <- update(readRDS("first.rds"), c("p", "a"), n.iter = 3000)
        stopifnot(abs(more$mean$p - 1 / 3) < 0.01, abs(more$mean$a[1, 2] - 210 - 1 / 3) < 0.01)
        same(dim(update(gibbscr_resume("run.h5"), n.iter = 50, n.thin = 5)$samples[[1]]), c(10, 2))
        gibbscr_report("run.h5", "page.html")
    """)
    assert "<html" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_other_functions(r):
    r("""
        data <- list(y = 3)
        model <- jags.model(coin, data, n.chains = 2)
        traces <- jags.samples(model, c("a", "p"), 100, thin = 2)
        same(dim(traces$a), c(2, 3, 50, 2))
        same(traces$a[2, 3, , ], traces$p[1, , ] + 320)
        same(c(as.mcmc.list(traces$a)[[2]][, "a[2,3]"]), traces$a[2, 3, , 2])
        same(model$iter(), 1100)
        same(varnames(coda.samples(model, "a[2,]", 10, na.rm = FALSE)), c("a[2,1]", "a[2,2]", "a[2,3]"))

        files <- bugs(data, NULL, "p", 300, coin, 2, n.thin = 2, codaPkg = TRUE)
        same(dim(as.matrix(read.bugs(files, quiet = TRUE))), c(300, 2))
        out <- autojags(data, NULL, "p", coin, 2, iter.increment = 50, Rhat.limit = 0, max.iter = 150,
                        save.all.iter = TRUE, codaOnly = "p")
        same(length(out$sims.list$p), 300)
        same(rownames(out$summary), "deviance")
        attach.jags(out); same(n.sims, 300); detach.jags()

        wide <- TRUE
        code <- nimbleCode({ if (wide) { m ~ dnorm(0, sd = 9) } else { m ~ dnorm(0, sd = 1) }; twice <- 2 * m })
        out <- nimbleMCMC(code, niter = 4000, nchains = 2, summary = TRUE)
        same(out$summary$chain2[, "St.Dev."], sd(out$samples$chain2[, "m"]))
        stopifnot(identical(colnames(out$samples$chain1), "m"), abs(out$summary$all.chains[, "St.Dev."] - 9) < 0.5)
    """)


def test_nimble_in_steps(r):
    r("""
        code <- nimbleCode({ p ~ dunif(0, 1); w ~ dbern(0.2); y ~ dbin(p, n); odds <- p / (1 - p) })
        model <- nimbleModel(code, constants = list(n = 10), inits = list(p = 0.5))
        model$setData(list(y = 3))
        conf <- configureMCMC(model, thin = 2, print = FALSE)
        conf$addMonitors("odds")
        mcmc <- buildMCMC(conf)
        both <- compileNimble(model, mcmc)
        out <- runMCMC(both$mcmc, niter = 4200, nburnin = 200, nchains = 2, inits = function() list(w = 1))
        same(dimnames(out$chain2)[[2]], c("odds", "p", "w"))
        same(nrow(out$chain2), 2000)
        stopifnot(abs(colMeans(out$chain2) - c(4 / 7, 4 / 12, 0.2)) < 0.05)
    """)


def test_r_objects_keep_their_meaning(r):
    r("""
        said <- tryCatch(jags(list(y = factor(3, c(3, 7))), NULL, "p", coin), warning = conditionMessage)
        stopifnot(grepl("1 for 3, 2 for 7", said))
        y <- 3
        same(jags.model(coin)$data()$y, 3)

        breaks <- c(0, 1, Inf)
        birds <- data.frame(ch = c("1110", "1010", "1101", "1000"), freq = 9)
        out <- gibbscr_fit(birds, phi = ~ cut(Age, breaks, right = FALSE), n.iter = 50, n.burnin = 20)
        same(names(out$mean$phi), c("0<=Age<1", "Age>=1"))

        local_time <- function(text) as.POSIXct(text, tz = "Australia/Brisbane")
        photos <- data.frame(site = "a", time = as.POSIXct(c("2022-04-01 22:00", "2022-04-02 01:00"), tz = "UTC"))
        sites <- data.frame(site = c("a", "b"), start = local_time("2022-04-01 06:00"))
        sites$end <- local_time("2022-04-03 18:00")
        out <- gibbscr_fit(photos, "occupancy", id = "site", time = "time", join = sites, p = ~ time,
                           fix = "p[time='2022-04-01']=0", n.iter = 50, n.burnin = 20)
        same(out$mean$p[["2022-04-01"]], 0)  # both photographs are of 2 April by the local clock
    """)


@pytest.mark.slow
def test_each_interface_agrees_with_rjags(r, rscript):
    require(not subprocess.run([rscript, "-e", "library(rjags)"], capture_output=True).returncode, "rjags")
    printed = r(Path(__file__).with_name("against_rjags.R").read_text())
    assert printed.count("standard errors from rjags") == 10

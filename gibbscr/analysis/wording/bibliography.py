"""The references that `methods` can cite. Each stands in docs/references.md too, as a test requires."""

import re

SOURCES = (
    "Anderson, G. B. On the application of multiple species approaches to estimate survival in Cormack Jolly Seber "
    "capture-recapture models.",
    "Arnason, A. N. (1973). The estimation of population size, migration rates and survival in a stratified "
    "population. Researches on Population Ecology 15, 1-8.",
    "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for capture-recapture "
    "studies. Biometrics 64, 377-385.",
    "Burnham, K. P. (1993). A theory for combined analysis of ring recovery and recapture data. In J.-D. Lebreton and"
    " P. M. North (eds), Marked Individuals in the Study of Bird Population, 199-213. Birkhäuser.",
    "Cormack, R. M. (1964). Estimates of survival from the sighting of marked animals. Biometrika 51, 429-438.",
    "Efford, M. G. (2004). Density estimation in live-trapping studies. Oikos 106, 598-610.",
    "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76, 133-140.",
    "Jolly, G. M. (1965). Explicit estimates from capture-recapture data with both death and immigration: stochastic "
    "model. Biometrika 52, 225-247.",
    "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating temporary emigration using capture-recapture "
    "data with Pollock's robust design. Ecology 78, 563-578.",
    "Kéry, M. and Schaub, M. (2012). Bayesian Population Analysis using WinBUGS. Academic Press.",
    "Lahoz-Monfort, J. J., Morgan, B. J. T., Harris, M. P., Wanless, S. and Freeman, S. N. (2011). A "
    "capture-recapture model for exploring multi-species synchrony in survival. Methods in Ecology and Evolution 2, "
    "116-124.",
    "Link, W. A. and Barker, R. J. (2005). Modeling association among demographic parameters in analysis of open "
    "population capture-recapture data. Biometrics 61, 46-54.",
    "Lunn, D. J., Thomas, A., Best, N. and Spiegelhalter, D. (2000). WinBUGS, a Bayesian modelling framework: "
    "concepts, structure, and extensibility. Statistics and Computing 10, 325-337.",
    "MacKenzie, D. I., Nichols, J. D., Hines, J. E., Knutson, M. G. and Franklin, A. B. (2003). Estimating site "
    "occupancy, colonization, and local extinction when a species is detected imperfectly. Ecology 84, 2200-2207.",
    "MacKenzie, D. I., Nichols, J. D., Lachman, G. B., Droege, S., Royle, J. A. and Langtimm, C. A. (2002). "
    "Estimating site occupancy rates when detection probabilities are less than one. Ecology 83, 2248-2255.",
    "Marriner, J. and Howell, M. (2024). Random effects modelling with capture-recapture data. Slides.",
    "Neal, R. M. (2011). MCMC using Hamiltonian dynamics. In S. Brooks, A. Gelman, G. L. Jones and X.-L. Meng (eds), "
    "Handbook of Markov Chain Monte Carlo, 113-162. Chapman and Hall/CRC.",
    "Otis, D. L., Burnham, K. P., White, G. C. and Anderson, D. R. (1978). Statistical inference from capture data on"
    " closed animal populations. Wildlife Monographs 62, 3-135.",
    "Pledger, S. (2000). Unified maximum likelihood estimates for closed capture-recapture models using mixtures. "
    "Biometrics 56, 434-442.",
    "Pollock, K. H., Winterstein, S. R., Bunck, C. M. and Curtis, P. D. (1989). Survival analysis in telemetry "
    "studies: the staggered entry design. Journal of Wildlife Management 53, 7-15.",
    "Pradel, R. (1996). Utilization of capture-mark-recapture for the study of recruitment and population growth "
    "rate. Biometrics 52, 703-709.",
    "Pradel, R. (2005). Multievent: an extension of multistate capture-recapture models to uncertain states. "
    "Biometrics 61, 442-447.",
    "Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2014). Spatial Capture-Recapture. Academic Press.",
    "Royle, J. A., Dorazio, R. M. and Link, W. A. (2007). Analysis of multinomial models with unknown index using "
    "data augmentation. Journal of Computational and Graphical Statistics 16, 67-85.",
    "Schwarz, C. J. and Arnason, A. N. (1996). A general methodology for the analysis of capture-recapture "
    "experiments in open populations. Biometrics 52, 860-873.",
    "Seber, G. A. F. (1965). A note on the multiple-recapture census. Biometrika 52, 249-259.",
    "Seber, G. A. F. (1970). Estimating time-specific survival and reporting rates for adult birds from band returns."
    " Biometrika 57, 313-318.",
    "Tierney, L. (1994). Markov chains for exploring posterior distributions. The Annals of Statistics 22, 1701-1728.",
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718.",
)


def full(key: str) -> str:
    """The reference for a first author and a year, such as "Cormack 1964". An unknown key stands for itself."""
    author, year = key.split()[0], re.findall(r"\d{4}", key)
    found = (own for own in SOURCES if own.startswith(f"{author},") and re.findall(r"\((\d{4})\)", own) == year)
    return next(found, key)


def cite(key: str) -> str:
    """As it stands in a sentence: "Schwarz and Arnason 1996"."""
    authors, bracket, rest = full(key).partition(" (")
    names = re.findall(r"([^\W\d][\w-]+), [A-Z]\.", authors)
    if not bracket or not names:
        return key
    return f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'} {rest[:4]}"

"""The works that a methods paragraph may cite."""

from __future__ import annotations

from typing import NamedTuple


class Work(NamedTuple):
    """One publication. In a sentence it stands as its `citation`."""

    citation: str
    entry: str

    def __str__(self) -> str:
        return self.citation


AALEN_JOHANSEN = Work(
    "Aalen and Johansen 1978",
    "Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov chains "
    "based on censored observations. Scandinavian Journal of Statistics 5(3):141-150.",
)
PYMC = Work(
    "Abril-Pla et al. 2023",
    "Abril-Pla O, Andreani V, Carroll C, et al. (2023). PyMC: a modern, and comprehensive "
    "probabilistic programming framework in Python. PeerJ Computer Science 9:e1516.",
)
DECISION_MODELS = Work(
    "Briggs et al. 2006",
    "Briggs A, Claxton K, Sculpher M (2006). Decision Modelling for Health Economic Evaluation. "
    "Oxford University Press.",
)
PARTIAL_INFORMATION = Work(
    "Strong et al. 2014",
    "Strong M, Oakley JE, Brennan A (2014). Estimating multiparameter partial expected value of "
    "perfect information from a probabilistic sensitivity analysis sample: a nonparametric "
    "regression approach. Medical Decision Making 34(3):311-326.",
)
ACCEPTABILITY = Work(
    "Fenwick et al. 2001",
    "Fenwick E, Claxton K, Sculpher M (2001). Representing uncertainty: the role of "
    "cost-effectiveness acceptability curves. Health Economics 10(8):779-787.",
)
PREDICTIVE_CHECKS = Work(
    "Gelman et al. 1996",
    "Gelman A, Meng X-L, Stern H (1996). Posterior predictive assessment of model fitness via "
    "realized discrepancies. Statistica Sinica 6(4):733-760.",
)
NUTS = Work(
    "Hoffman and Gelman 2014",
    "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15:1593-1623.",
)
MSM = Work(
    "Jackson 2011",
    "Jackson CH (2011). Multi-state models for panel data: the msm package for R. Journal of "
    "Statistical Software 38(8):1-29.",
)
MISCLASSIFICATION = Work(
    "Jackson et al. 2003",
    "Jackson CH, Sharples LD, Thompson SG, Duffy SW, Couto E (2003). Multi-state Markov models for "
    "disease progression with classification error. The Statistician 52(2):193-209.",
)
MARKERS = Work(
    "Jackson and Sharples 2002",
    "Jackson CH, Sharples LD (2002). Hidden Markov models for the onset and progression of "
    "bronchiolitis obliterans syndrome in lung transplant recipients. Statistics in Medicine "
    "21(1):113-128.",
)
INFORMATIVE_VISITS = Work(
    "Lange et al. 2015",
    "Lange JM, Hubbard RA, Inoue LYT, Minin VN (2015). A joint model for multistate disease "
    "processes and random informative observation times, with applications to electronic medical "
    "records data. Biometrics 71(1):90-101.",
)
PANEL_DATA = Work(
    "Kalbfleisch and Lawless 1985",
    "Kalbfleisch JD, Lawless JF (1985). The analysis of panel data under a Markov assumption. "
    "Journal of the American Statistical Association 80(392):863-871.",
)
POWER_SCALING = Work(
    "Kallioinen et al. 2024",
    "Kallioinen N, Paananen T, Bürkner P-C, Vehtari A (2024). Detecting and diagnosing prior and "
    "likelihood sensitivity with power-scaling. Statistics and Computing 34:57.",
)
KAPLAN_MEIER = Work(
    "Kaplan and Meier 1958",
    "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of "
    "the American Statistical Association 53(282):457-481.",
)
HORSESHOE = Work(
    "Piironen and Vehtari 2017",
    "Piironen J, Vehtari A (2017). Sparsity information and regularization in the horseshoe and "
    "other shrinkage priors. Electronic Journal of Statistics 11(2):5018-5051.",
)
MULTI_STATE = Work(
    "Putter et al. 2007",
    "Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and "
    "multi-state models. Statistics in Medicine 26:2389-2430.",
)
TURNBULL = Work(
    "Turnbull 1976",
    "Turnbull BW (1976). The empirical distribution function with arbitrarily grouped, censored "
    "and truncated data. Journal of the Royal Statistical Society B 38:290-295.",
)
LOO = Work(
    "Vehtari et al. 2017",
    "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using leave-one-out "
    "cross-validation and WAIC. Statistics and Computing 27(5):1413-1432.",
)
R_HAT = Work(
    "Vehtari et al. 2021",
    "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). Rank-normalization, folding, "
    "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis "
    "16(2):667-718.",
)
SMOOTHED_WEIGHTS = Work(
    "Vehtari et al. 2024",
    "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J (2024). Pareto smoothed importance sampling. "
    "Journal of Machine Learning Research 25(72):1-58.",
)
GENERALISED_GAMMA = Work(
    "Prentice 1974",
    "Prentice RL (1974). A log gamma model and its maximum likelihood estimation. Biometrika "
    "61(3):539-544.",
)
ROYSTON_PARMAR = Work(
    "Royston and Parmar 2002",
    "Royston P, Parmar MKB (2002). Flexible parametric proportional-hazards and proportional-odds "
    "models for censored survival data, with application to prognostic modelling and estimation "
    "of treatment effects. Statistics in Medicine 21(15):2175-2197.",
)
PHASES = Work(
    "Titman and Sharples 2010",
    "Titman AC, Sharples LD (2010). Semi-Markov models with phase-type sojourn distributions. "
    "Biometrics 66(3):742-752.",
)
EXTERNAL_COUNTS = Work(
    "Jackson 2023",
    "Jackson CH (2023). survextrap: a package for flexible and transparent survival "
    "extrapolation. BMC Medical Research Methodology 23:282.",
)
STACKING = Work(
    "Yao et al. 2018",
    "Yao Y, Vehtari A, Simpson D, Gelman A (2018). Using stacking to average Bayesian predictive "
    "distributions. Bayesian Analysis 13(3):917-1007.",
)


def cited_in(text: str) -> list[str]:
    """The entries of the works that a text cites, by author."""
    works = [value for value in globals().values() if isinstance(value, Work)]
    return [work.entry for work in sorted(works) if work.citation in text]

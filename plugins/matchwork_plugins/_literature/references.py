"""What to cite for each method."""

ABADIE_IMBENS_2006 = (
    "Abadie, A. and Imbens, G. (2006). Large sample properties of matching estimators for average treatment effects. "
    "Econometrica 74, 235-267."
)
ABADIE_IMBENS_2011 = (
    "Abadie, A. and Imbens, G. (2011). Bias-corrected matching estimators for average treatment effects. "
    "Journal of Business & Economic Statistics 29, 1-11."
)
ABADIE_IMBENS_2016 = (
    "Abadie, A. and Imbens, G. (2016). Matching on the estimated propensity score. Econometrica 84, 781-807."
)
ABADIE_SPIESS = (
    "Abadie, A. and Spiess, J. (2021). Robust post-matching inference. Journal of the American Statistical "
    "Association. doi:10.1080/01621459.2020.1840383."
)
ADUSUMILLI = "Adusumilli, K. (2018). Bootstrap inference for propensity score matching."
OTSU_RAI = (
    "Otsu, T. and Rai, Y. (2017). Bootstrap inference of matching estimators for average treatment effects. "
    "Journal of the American Statistical Association 112, 1720-1732."
)
ROSENBAUM_RUBIN = (
    "Rosenbaum, P. and Rubin, D. (1983). The central role of the propensity score in observational studies for "
    "causal effects. Biometrika 70, 41-55."
)
CHERNOZHUKOV = (
    "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and Robins, J. (2018). "
    "Double/debiased machine learning for treatment and structural parameters. Econometrics Journal 21, C1-C68."
)
MACKAY = "MacKay, D. (1992). Bayesian interpolation. Neural Computation 4, 415-447."
LIGHTGBM = (
    "Ke, G. et al. (2017). LightGBM: a highly efficient gradient boosting decision tree. Advances in Neural "
    "Information Processing Systems 30."
)
LIN_DING_HAN = (
    "Lin, Z., Ding, P. and Han, F. (2023). Estimation based on nearest neighbor matching: from density ratio to "
    "average treatment effect. Econometrica 91, 2187-2217."
)
CRUMP = (
    "Crump, R., Hotz, J., Imbens, G. and Mitnik, O. (2009). Dealing with limited overlap in estimation of average "
    "treatment effects. Biometrika 96, 187-199."
)
HAINMUELLER = "Hainmueller, J. (2012). Entropy balancing for causal effects. Political Analysis 20, 25-46."
HECKMAN_ICHIMURA_TODD = (
    "Heckman, J., Ichimura, H. and Todd, P. (1998). Matching as an econometric evaluation estimator. Review of "
    "Economic Studies 65, 261-294."
)
LI_MORGAN_ZASLAVSKY = (
    "Li, F., Morgan, K. and Zaslavsky, A. (2018). Balancing covariates via propensity score weighting. Journal of the "
    "American Statistical Association 113, 390-400."
)
ROSENBAUM_1991 = (
    "Rosenbaum, P. (1991). A characterization of optimal designs for observational studies. Journal of the Royal "
    "Statistical Society B 53, 597-610."
)
STEFANSKI_BOOS = (
    "Stefanski, L. and Boos, D. (2002). The calculus of M-estimation. The American Statistician 56, 29-38."
)
ZUBIZARRETA = (
    "Zubizarreta, J., Paredes, R. and Rosenbaum, P. (2014). Matching for balance, pairing for heterogeneity. Annals of "
    "Applied Statistics 8, 204-231."
)
ABADIE_IMBENS_ZHENG = (
    "Abadie, A., Imbens, G. and Zheng, F. (2014). Inference for misspecified models with fixed regressors. Journal of "
    "the American Statistical Association 109, 1601-1614."
)
FIRPO = "Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects. Econometrica 75, 259-276."

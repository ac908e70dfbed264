"""Western North Pacific minke whales: the assessment of Allison et al. (2022), SC/68D/IA/07.

The numbers of equations, tables and sections in this package are those of that paper.

    The setting       geography, biology, mixing, trials
    The tables        catches, bycatch, removals, evidence, observations, and `inputs` for them all
    The population    dynamics, history, projection
    The fit           views, likelihood, model, conditioning, profiles, searches
    The results       outputs, statistics, dataset, residuals, and `assessment` for them all
    The checks        checks, paper_checks, laws, cautions, synthetic, truth, recovery

`study` joins them, as `read_study("wnp_minke")`.
"""

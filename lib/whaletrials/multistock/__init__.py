"""One model of stocks that mix in areas (IWC 2016, Annex D, Appendices 3 and 4).

A user's folder of tables may describe it. A paper's package may describe it instead, and subclass
`Model`, `Problem` or `Regime` for what only that paper needs.

    The model         model, mixing, weights, dynamics, past
    Its conditioning  observations, marks, mark_plan, shortfalls, problem, summary, fits
    Its checks        variation, determined, refits
    Its management    future, variants, survey_plan, study
    A user's tables   folder, tables, settings, links, structure, hunts, estimated, own_data, own_study
"""

"""One model of stocks that mix in areas (IWC 2016, Annex D, Appendices 3 and 4).

`tables` and `trials` describe it from a user's folder. A paper's package may describe it instead, and
subclass `Model`, `Problem` or `Regime` for what only that paper needs.
"""

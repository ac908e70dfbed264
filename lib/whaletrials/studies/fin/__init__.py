"""North Atlantic fin whales: the trials of IWC (2016), Annex D, Appendix 3."""

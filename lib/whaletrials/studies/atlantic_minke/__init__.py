"""North Atlantic minke whales: the trials of IWC (2016), Annex D, Appendix 4."""

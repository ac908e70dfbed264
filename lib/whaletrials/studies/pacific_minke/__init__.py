"""Western North Pacific minke whales: the assessment of Allison et al. (2022), SC/68D/IA/07."""

"""What has moved since a release, and where it is now. Modules are named without `whaletrials.`."""

# Modules that are gone, and those that now hold what was in them.
MOVED_MODULES: dict[str, tuple[str, ...]] = {
    "files.results": ("results.result", "results.loading", "results.saving"),
    "population.yields": ("studies.yields",),
    "rules.catalogue": ("trials.catalogue",),
    "rules.catch_limit": ("advice.nominal", "advice.limits"),
    "studies.announced": ("advice.announced",),
    "studies.own_stock": ("onestock",),
    "studies.own_stock.inputs": ("onestock.inputs",),
    "studies.own_stock.model": ("onestock.model",),
    "studies.own_stock.results": ("onestock.results", "onestock.conditioning"),
    "trials.advice": ("advice.limits", "advice.catch_limit"),
    "trials.comparison": ("results.comparison", "results.agreement"),
    "trials.evidence": ("trials.ranking", "onestock.trend"),
}

# Modules that remain. For each, the modules that now hold some of its names, and those names.
MOVED_NAMES: dict[str, dict[str, tuple[str, ...]]] = {
    "reporting.plots": {
        "released.plots": ("agreement",),
    },
    "studies.atlantic_minke": {
        "released.atlantic_minke": (
            "Conditioning",
            "Implementation",
            "Readings",
            "describe",
            "read_data",
            "read_trials",
            "statements",
        ),
    },
    "studies.fin": {
        "released.fin": (
            "DESCRIPTIONS",
            "Conditioning",
            "Implementation",
            "read_data",
            "read_hypotheses",
            "read_trials",
            "reference_fits",
        ),
    },
    "studies.gray.pcfg": {
        "released.pcfg": (
            "Settings",
            "as_published",
            "check",
            "compare",
            "compare_settings",
            "corrected_surveys",
            "hunt_plans",
            "read_trials",
            "read_variants",
            "run_cases",
            "screening",
        ),
    },
    "studies.gray.rangewide": {"released.rangewide": ("table_of",)},
    "trials.single_stock": {
        "trials.monitoring": ("Monitoring",),
        "trials.standard": ("CORE_TRIALS", "STANDARD_LIFE", "standard_trial"),
    },
}

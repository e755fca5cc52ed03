"""The numbers that the paper's text gives about its two result figures."""

PRESETS = ("table-1", "weak-direct")  # its own parameters, and ours in which relaying matters
FIG3_DISTANCE = 0.55  # where the gains are quoted
FIG4_DISTANCE = 0.6
FIG4_FLOORS = (1.0, 2.0)
BASELINES = {"no-sic": "baseline 1", "random-pairing": "baseline 2"}
USERS = {"pu_rate": "PU", "su_rate": "SU"}
CURVES = {"pu_rate": "PU rate", "su_rate": "SU rate", "rate_per_user": "rate per user"}
GAINS = {
    ("pu_rate", "no-sic"): 0.24,
    ("pu_rate", "random-pairing"): 0.87,
    ("su_rate", "no-sic"): 0.64,
    ("su_rate", "random-pairing"): 2.80,
}


def gain_name(metric: str, baseline: str) -> str:
    return f"{USERS.get(metric, 'Total')} gain over {BASELINES[baseline]}"

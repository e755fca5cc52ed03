"""The numbers that the paper's text gives about its two result figures, and those that we add."""

PRESETS = ("table-1", "weak-direct")  # its own parameters, and ours in which relaying matters
FIG3_DISTANCE = 0.55  # where the gains are quoted
FIG4_DISTANCE = 0.6
FIG4_FLOORS = (1.0, 2.0)
# The points of the chapters on the two figures. The paper's text does not list its own.
DISTANCES = (0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95)
USER_COUNTS = (1, 2, 3, 4, 6)
N_DROPS = 200  # at each point, in every chapter that quotes the scorecard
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

"""The findings in brief, from the scorecard's cheapest studies."""

from ccrnoma.claims import paper
from ccrnoma.claims.evidence import DISTANCES, USER_COUNTS, Evidence, change, ends, quoted_gains
from ccrnoma.claims.rule import HOLDS, Check, deciding, roughly
from ccrnoma.claims.scorecard import CLAIMS
from ccrnoma.scenario import PRESETS, Scenario


def in_brief(*, n_drops: int = 200, seed: int = 0) -> str:
    """A Markdown list. With the defaults its numbers are the scorecard's."""
    found = [Evidence(Scenario.preset(name), n_drops=n_drops, seed=seed) for name in PRESETS]
    return summary(*found)


def summary(table_1: Evidence, weak_direct: Evidence) -> str:
    both = table_1, weak_direct
    relayed = [e.gains.loc[e.gains["scheme"] == "exact", "n_relayed"].mean() for e in both]
    gains = [quoted_gains(e.gains) for e in both]
    matched = [
        sum(
            Check("", g[key], *roughly(value)).verdict == HOLDS
            for key, value in paper.GAINS.items()
        )
        for g in gains
    ]
    key = "pu_rate", "no-sic"
    claims = [CLAIMS["distance"][metric] for metric in paper.USERS]
    trends = [deciding(c for claim in claims for c in claim.checks(e)).verdict for e in both]
    trends = [verdict.replace("undecided", "is undecided") for verdict in trends]
    few, many = ends(USER_COUNTS)
    per_user, total = (
        change(table_1.users, metric, "n_pus", few, many).value
        for metric in ("rate_per_user", "total_rate")
    )
    lines = [
        f"**Relaying.** With the paper's parameters the optimum relays {relayed[0]:.1f} of "
        f"{table_1.at_fig3.n_subcarriers} subcarriers on average. With direct links "
        f"{weak_direct.at_fig3.direct_loss_db:g} dB weaker, a scenario of our own, it relays "
        f"{relayed[1]:.1f}.",
        f"**Fig. 3's trends.** As the relay moves out (distance {DISTANCES[0]:g} to "
        f"{DISTANCES[-1]:g}), primary users should lose and secondary users gain. That "
        f"{trends[0]} with the paper's parameters, and {trends[1]} with weak direct links.",
        f"**Fig. 3's gains.** The paper has primary users gain {paper.GAINS[key]:.0%} over a "
        f"system without interference cancellation. We find {_percent(gains[0][key].value)} with "
        f"its parameters and {_percent(gains[1][key].value)} with weak direct links. Of its four "
        f"quoted gains we confirm {matched[0] or 'none'} and {matched[1] or 'none'} respectively.",
        f"**Fig. 4.** The paper has throughput per user rise with the number of users. From {few} "
        f"to {many} of each kind we find a change of {_percent(per_user)}, and of "
        f"{_percent(total)} in the total.",
    ]
    return "\n".join(f"- {line}" for line in lines)


def _percent(share: float) -> str:
    return f"{share:+z.1%}".replace("-", "−")

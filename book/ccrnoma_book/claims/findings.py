"""The findings in brief, from the scorecard's cheapest studies."""

from ccrnoma.scenario import Scenario
from ccrnoma_book import words
from ccrnoma_book.claims import paper, printed_c7
from ccrnoma_book.claims.evidence import USER_COUNTS, Evidence, change, ends, quoted_gains
from ccrnoma_book.claims.rule import HOLDS, UNDECIDED, deciding
from ccrnoma_book.claims.scorecard import CLAIMS, gain_checks


def in_brief(*, n_drops: int = 200, n_slow_drops: int = 10, seed: int = 0) -> str:
    """A Markdown list. On as many drops as the scorecard has, its numbers are the scorecard's."""
    slow = min(n_slow_drops, n_drops)
    table_1, weak_direct = (
        Evidence(Scenario.preset(name), n_drops=n_drops, n_slow_drops=slow, seed=seed)
        for name in ("table-1", "weak-direct")
    )
    return summary(table_1, weak_direct)


def summary(table_1: Evidence, weak_direct: Evidence) -> str:
    both = table_1, weak_direct
    sca = 1 + change(table_1.sca_paper, "objective", "scheme", "exact", "sca-paper").value
    relayed = [e.gains.loc[e.gains["scheme"] == "exact", "n_relayed"].mean() for e in both]

    claims = [CLAIMS["distance"][metric] for metric in paper.USERS]
    trends = [deciding(c for claim in claims for c in claim.checks(e)).verdict for e in both]
    trends = [verdict.replace(UNDECIDED, f"is {UNDECIDED}") for verdict in trends]

    gains, key = [quoted_gains(e.gains) for e in both], ("pu_rate", "no-sic")
    held = sum(check.verdict == HOLDS for check in gain_checks(gains[0]))

    few, many = ends(USER_COUNTS)
    loose = printed_c7.study(
        weak_direct.at_fig4,
        {("n_pus", "n_sus"): [few, many]},
        n_drops=weak_direct.n_drops,
        seed=weak_direct.seed,
    )
    per_user, total, as_printed = (
        _percent(change(table, metric, "n_pus", few, many).value)
        for table, metric in (
            (table_1.users, "rate_per_user"),
            (table_1.users, "total_rate"),
            (loose[loose["scheme"] == printed_c7.SCHEME], "rate_per_user"),
        )
    )
    lines = [
        "**The fast algorithm.** With its misprints mended and its result rounded, the paper's SCA "
        f"reaches {sca:.1%} of the proven optimum ({table_1.n_slow_drops} drops; the other "
        f"findings use {table_1.n_drops}).",
        f"**Relaying.** With the paper's parameters the optimum relays {relayed[0]:.1f} of "
        f"{table_1.at_fig3.n_subcarriers} subcarriers on average. With direct links "
        f"{weak_direct.at_fig3.direct_loss_db:g} dB weaker, a scenario of our own, it relays "
        f"{relayed[1]:.1f}.",
        "**Fig. 3's trends.** In the paper, primary users lose and secondary users gain as the "
        f"relay moves out. That {trends[0]} with its parameters, and {trends[1]} with weak "
        "direct links.",
        f"**Fig. 3's gains.** With the paper's parameters we confirm {held or 'none'} of the four "
        f"that it quotes. It has primary users gain {paper.GAINS[key]:.0%} from interference "
        f"cancellation; we find {_percent(gains[0][key].value)}, and "
        f"{_percent(gains[1][key].value)} with weak direct links.",
        "**Fig. 4.** In the paper, throughput per user rises with the number of users. From "
        f"{few} to {many} of each kind we find {per_user}, and {total} for the total. One "
        "constraint, as printed, lets several pairs share a subcarrier, which the paper's text "
        f"rules out. With that and weak direct links, we find {as_printed} per user.",
    ]
    caution = words.too_few(table_1.n_drops) or words.too_few(
        table_1.n_slow_drops, parameter="n_slow_drops"
    )
    return "\n".join(f"- {line}" for line in lines) + (caution and f"\n\n{caution.strip()}")


def _percent(share: float) -> str:
    return f"{share:+z.1%}".replace("-", "−")

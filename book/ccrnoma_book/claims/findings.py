"""The findings in brief, from the scorecard's cheapest studies."""

from collections.abc import Iterable

from ccrnoma.model.scenario import Scenario
from ccrnoma_book import words
from ccrnoma_book.claims import paper, unrounded
from ccrnoma_book.claims.evidence import Evidence, change, ends, quoted_gains
from ccrnoma_book.claims.paper import N_DROPS, USER_COUNTS
from ccrnoma_book.claims.rule import FAILS, HOLDS, Check, deciding
from ccrnoma_book.claims.scorecard import CLAIMS, gain_checks


def in_brief(*, n_drops: int = N_DROPS, n_slow_drops: int = 10, seed: int = 0) -> str:
    """A Markdown list. On as many drops as the scorecard has, its numbers are the scorecard's."""
    slow = min(n_slow_drops, n_drops)
    table_1, weak_direct = (
        Evidence(Scenario.preset(name), n_drops=n_drops, n_slow_drops=slow, seed=seed)
        for name in paper.PRESETS
    )
    return summary(table_1, weak_direct)


def summary(table_1: Evidence, weak_direct: Evidence) -> str:
    both = table_1, weak_direct
    relayed = [e.gains.loc[e.gains["scheme"] == "exact", "n_relayed"].mean() for e in both]
    trends = [_verb(_checks(e, "distance", *paper.USERS)) for e in both]
    gains, key = [quoted_gains(e.gains) for e in both], ("pu_rate", "no-sic")
    few, many = ends(USER_COUNTS)
    per_user, total = (
        change(table_1.users, metric, "n_pus", few, many).brief()
        for metric in ("rate_per_user", "total_rate")
    )
    last = unrounded.sweeps()
    pu, su = (_checks(last, "distance", metric)[0].estimate for metric in paper.USERS)
    growth = _checks(last, "users", "rate_per_user rises")[0].estimate
    words.check(
        pu.high < 0 < min(su.low, growth.low),
        "Without rounding, SCA's curves do not all move the paper's way, as the last finding says.",
    )
    lines = [
        f"**Relaying.** With the paper's parameters the optimum relays {relayed[0]:.1f} of "
        f"{table_1.at_fig3.n_subcarriers} subcarriers on average. With direct links "
        f"{weak_direct.at_fig3.direct_loss_db:g} dB weaker, a scenario of our own, it relays "
        f"{relayed[1]:.1f}.",
        "**Fig. 3's trends.** In the paper, primary users lose and secondary users gain as the "
        f"relay moves out. That {trends[0]} with its parameters, and {trends[1]} with weak "
        "direct links.",
        f"**Fig. 3's gains.** With the paper's parameters we confirm {_n_held(table_1)} of the "
        f"four that it quotes. It has primary users gain {paper.GAINS[key]:.0%} from interference "
        f"cancellation; we find {gains[0][key].brief()}, and {gains[1][key].brief()} with weak "
        "direct links.",
        "**Fig. 4.** In the paper, throughput per user rises with the number of users. From "
        f"{few} to {many} of each kind we find {per_user}, and {total} for the total.",
        "**The fast algorithm.** The paper's SCA does not end at an allocation, so we round its "
        f"result by a rule of our own. With the paper's parameters it then gives {_sca(table_1)}. "
        f"With weak direct links it gives {_sca(weak_direct)}.",
        "**Without that rounding,** SCA puts more signals on a subcarrier than a network could "
        "send. Yet with the paper's parameters its curves then move the paper's way: "
        f"{pu.brief()} for primary and {su.brief()} for secondary users as the relay moves out, "
        f"and {growth.brief()} per user from {unrounded.USER_COUNTS[0]} to "
        f"{unrounded.USER_COUNTS[-1]} of each kind. We confirm {_n_held(last)} of the four gains "
        "there, and such a match does not show what the authors did.",
    ]
    caution = words.too_few(table_1.n_drops) or words.too_few(
        table_1.sca(table_1.at_fig3, "sca-paper")["seed"].nunique(), parameter="n_slow_drops"
    )
    return "\n".join(f"- {line}" for line in lines) + (caution and f"\n\n{caution.strip()}")


def _checks(evidence: Evidence, group: str, *keys: str) -> list[Check]:
    return [check for key in keys for check in CLAIMS[group][key].settled(evidence)]


def _verb(checks: Iterable[Check]) -> str:
    verdict = deciding(checks).verdict
    return verdict if verdict in (HOLDS, FAILS) else f"is {verdict}"


def _n_held(evidence: Evidence) -> int | str:
    checks = gain_checks(quoted_gains(evidence.gains))
    return sum(check.verdict == HOLDS for check in checks) or "none"


def _sca(evidence: Evidence) -> str:
    pu, su = (next(CLAIMS["algorithms"][f"sca {m}"].checks(evidence)) for m in paper.USERS)
    direct_only = pu.direct_only.brief("share") if pu.direct_only else "nothing"
    return (
        f"primary users {pu.estimate.brief('share')} of their rate at the optimum (no relay at "
        f"all gives them {direct_only}), and secondary users "
        f"{su.estimate.brief('share')} of theirs"
    )

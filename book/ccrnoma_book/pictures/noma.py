"""Two signals on one subcarrier: superposition, cancellation and the rates that they allow.

Powers are shares of the subcarrier's power, so a gain here is a signal-to-noise ratio.
"""

from typing import Any, NamedTuple

import numpy as np

from ccrnoma.figures.theme import GREY, INK, PU, RED, SU, panel, scheme_style, translucent
from ccrnoma.model.checks import Floats
from ccrnoma.rates import half_slot_rate


class Reception(NamedTuple):
    """Complex samples at one stage of a receiver, and which of them it decides wrongly."""

    samples: Any
    wrong: Any


def receive(
    su_share: float, pu_snr: float, su_snr: float, *, n_symbols: int = 240, seed: int = 0
) -> tuple[Any, Reception, Reception, Reception]:
    """Send superposed QPSK symbols, and detect them at the PU and, in two steps, at the SU.

    Returns what was sent, the PU's reception, and the SU's before and after it cancels.
    """
    rng = np.random.default_rng(seed)
    real, imaginary = rng.standard_normal((2, 4, n_symbols)) / np.sqrt(2)
    pu_draw, su_draw, pu_noise, su_noise = real + 1j * imaginary
    pu_symbols, su_symbols = _nearest_qpsk(pu_draw), _nearest_qpsk(su_draw)
    sent = np.sqrt(1 - su_share) * pu_symbols + np.sqrt(su_share) * su_symbols
    at_pu, at_su = sent + pu_noise / np.sqrt(pu_snr), sent + su_noise / np.sqrt(su_snr)
    cancelled = at_su - np.sqrt(1 - su_share) * _nearest_qpsk(at_su)
    return (
        sent,
        Reception(at_pu, _nearest_qpsk(at_pu) != pu_symbols),
        Reception(at_su, _nearest_qpsk(at_su) != pu_symbols),
        Reception(cancelled, _nearest_qpsk(cancelled) != su_symbols),
    )


def cancellation_view(su_share: float, pu_snr: float, su_snr: float) -> list[Any]:
    """The four constellations of ``receive``."""
    sent, at_pu, at_su, cancelled = receive(su_share, pu_snr, su_snr)
    points = np.unique(sent)
    return [
        f"Errors in {sent.size} symbols: {at_pu.wrong.sum()} at the PU; {at_su.wrong.sum()} at the "
        f"SU in step 3 and {cancelled.wrong.sum()} in step 4.",
        _constellation("1. The relay sends the sum", Reception(points, points != points), INK, 8),
        _constellation("2. The PU reads the quadrant", at_pu, PU),
        _constellation("3. The SU reads the PU's symbol too", at_su, PU),
        _constellation("4. It subtracts that and reads its own", cancelled, SU),
    ]


def rate_regions(pu_snr: float, su_snr: float, n_points: int = 41) -> dict[str, Floats]:
    """The SU's rates (``"su"``), and the PU's best rate beside each under three schemes.

    Under ``"sic"`` both users must decode the PU's signal, so the weaker one sets its rate.
    ``"orthogonal"`` splits the half slot, with the split and the powers both optimised.
    """
    su = np.linspace(0, half_slot_rate(su_snr, 1.0), n_points)
    sinr = 4**su - 1
    with_sic = np.minimum(sinr / su_snr, 1)
    without_sic = np.minimum(sinr * (1 + su_snr) / (su_snr * (1 + sinr)), 1)
    time = np.linspace(0, 1, 1002)[1:-1, None]
    energy = time * (4 ** np.minimum(su / time, 100) - 1) / su_snr
    orthogonal = (1 - time) * half_slot_rate(pu_snr, np.maximum(1 - energy, 0) / (1 - time))
    return {
        "su": su,
        "sic": half_slot_rate(min(pu_snr, su_snr), 1 - with_sic, with_sic),
        "no-sic": half_slot_rate(pu_snr, 1 - without_sic, without_sic),
        "orthogonal": orthogonal.max(axis=0),
    }


def region_panel(pu_snr: float, su_snr: float, *, top_snr: float) -> dict[str, Any]:
    """The boundaries of ``rate_regions``, on axes that reach the rate of ``top_snr``."""
    regions = rate_regions(pu_snr, su_snr)
    sic, no_sic = scheme_style("exact"), scheme_style("no-sic")
    curves = [
        ("sic", "Superposition with SIC", sic.colour, sic.dash),
        ("orthogonal", "Orthogonal sharing", GREY, "dot"),
        ("no-sic", "Superposition, no SIC", no_sic.colour, no_sic.dash),
    ]
    traces: list[dict[str, Any]] = [
        {
            "x": regions["su"],
            "y": regions[key],
            "name": name,
            "mode": "lines",
            "line": {"color": colour, "dash": dash, "width": 2.5},
        }
        for key, name, colour, dash in curves
    ]
    traces[0] |= {"fill": "tozeroy", "fillcolor": translucent(sic.colour, 0.12)}
    return panel(
        traces,
        x="SU's rate (bit/s/Hz)",
        y="PU's rate (bit/s/Hz)",
        height=380,
        legend={"traceorder": "normal"},
        xaxis={"range": [0, 1.02 * half_slot_rate(top_snr, 1.0)]},
        yaxis={"range": [0, 1.08 * half_slot_rate(pu_snr, 1.0)]},
    )


def _nearest_qpsk(samples: Any) -> Any:
    return (np.sign(samples.real) + 1j * np.sign(samples.imag)) / np.sqrt(2)


def _constellation(title: str, stage: Reception, colour: str, size: int = 4) -> dict[str, Any]:
    samples = stage.samples.round(2)
    groups = [
        (samples[~stage.wrong], {"color": colour, "size": size, "opacity": 0.8}),
        (samples[stage.wrong], {"color": RED, "size": 7, "symbol": "x"}),
    ]
    axis = {
        "range": [-1.5, 1.5],
        "zeroline": True,
        "zerolinecolor": GREY,
        "showgrid": False,
        "showticklabels": False,
        "fixedrange": True,
    }
    return panel(
        [
            {"x": z.real, "y": z.imag, "mode": "markers", "marker": marker, "hoverinfo": "skip"}
            for z, marker in groups
        ],
        title=title,
        height=170,
        meta="small",
        margin={"l": 0, "r": 0, "b": 0},
        showlegend=False,
        xaxis={**axis, "constrain": "domain"},
        yaxis={**axis, "scaleanchor": "x"},
    )

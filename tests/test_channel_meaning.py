"""Nothing that could change a table's meaning is dropped in silence: units, titles, labels."""

import re

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Channels, Scenario, load_channels, load_drops, save_channels

NAMES = ["feeder", "direct_1", "relay_pu_1", "relay_su_1"]
TABLE = pd.DataFrame(np.random.default_rng(0).integers(10, 9000, (4, 4)) / 8, columns=NAMES)
BARE = TABLE.to_csv(index=False, lineterminator="\n")
HEAD, BODY = BARE.split("\n", 1)
STACK = pd.concat([TABLE, 2 * TABLE, 3 * TABLE])
pytestmark = pytest.mark.filterwarnings("error")


def channels(table):
    feeder, *others = (table[[name]].to_numpy() for name in NAMES)
    return Channels(feeder=feeder[:, 0], direct=others[0], relay_pu=others[1], relay_su=others[2])


def with_unit(form):
    return TABLE.rename(columns=form.format).to_csv()


def with_last_row(label, index=range(4)):
    return pd.concat([TABLE.set_axis(index), TABLE.mean().to_frame(label).T])


def long_table(subcarrier, user):
    return STACK.assign(**{subcarrier: np.arange(12) // 3, user: np.arange(12) % 3})


@pytest.fixture
def write(tmp_path):
    def write(text, name="drop.csv"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return write


REFUSED = [
    (STACK.to_csv(), r"the index repeats \('0' in lines 2 and 6\).*column named drop"),
    (STACK.to_string(), "the index repeats"),
    (STACK.iloc[:-2].to_csv(), "the index repeats"),
    (STACK.rename(index="sc{}".format).to_csv(), "the index repeats"),
    (STACK.assign(drop=0).to_csv(), "the index repeats"),
    (pd.concat([TABLE, TABLE], keys=[0, 1]).to_csv(), "the index repeats"),
    *(
        (STACK.to_csv(index_label=name), f"column '{name}' repeats")
        for name in ("n", "index", "Unnamed: 0", "tone", "freq_hz")
    ),
    (STACK.assign(trial=np.arange(12) // 4).to_csv(index=False), "column 'trial' repeats"),
    (long_table("n", "k").to_csv(index=False), "column 'n' repeats.*each user needs columns"),
    (long_table("x", "user").to_csv(index=False), "column 'user' repeats"),
    (long_table("Träger", "Nutzer").to_csv(index=False), "each pair of 'Träger' and 'Nutzer'"),
    (long_table("subcarrier", "k").to_csv(index=False), "both subcarrier 0.*each user"),
    (f"{HEAD}\n# drop 1\n{BODY}# drop 2\n{BODY}", "line 7, '# drop 2', starts another block"),
    (f"{BARE}% Realisation no. 2\n{BODY[: BODY.index(chr(10))]}", "line 6, .* another block"),
    (f"# {BARE}# {BARE}", "line 6, .* another block"),
    *(
        (with_last_row(label).to_csv(), f"line 6: the row labelled '{label}'")
        for label in ("mean", "Mittelwert", "50%", "")
    ),
    (with_last_row("Total", list("abcd")).to_csv(), "the row labelled 'Total'"),
    (with_last_row("mean").assign(subcarrier=[0, 1, 2, 3, 1.5]).to_csv(), "labelled 'mean'"),
    (with_last_row("mean").to_string(), "the row labelled 'mean'"),
    (TABLE.describe().to_csv(), "the row labelled 'count'"),
    *(
        (with_unit(form), "line 1 speaks of amplitudes")
        for form in (
            "{} (amplitude)",
            "{} [Magnitude]",
            "|{}|",
            "{} (|h|)",
            "{} (linear amplitude)",
        )
    ),
    *(
        (with_unit(f"{{}} ({unit})"), f"line 1 speaks of '{unit}', which is not understood")
        for unit in ("mW", "V", "%", "x1e-3", "log10", "furlongs")
    ),
    (BARE.replace("feeder", "feeder (mV)"), "'mV', which is not understood"),
    (f"{HEAD}\nmW,mW,mW,mW\n{BODY}", "line 2 speaks of 'mW'"),
    *((with_unit(form), "line 1 speaks of dB") for form in ("{} (SNRdB)", "{}_dBm", "{} [dBi]")),
    *(
        (f"{title}\n{BARE}", "line 1 speaks of dB")
        for title in ("# SNRdB", "snrdb", "Received power (dBm)", "RSSI [dBW]", "gain_db", "dBm")
    ),
    (f"Channel amplitudes\n{BARE}", "line 1 speaks of amplitudes"),
    (BARE + 40 * BODY + "# all of the above in dB", "line 166 speaks of dB"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_probable_misreading_is_an_error(write, text, message):
    with pytest.raises(ValueError, match=message):
        load_drops(write(text))


DOUBTED = [
    (f"Noise (dBm): -110\n{BARE}", TABLE, "line 1 speaks of dB"),
    (f"Power gains, not amplitudes\n{BARE}", TABLE, "line 1 speaks of amplitudes"),
    (f"Path loss\n{BARE}", TABLE, "'loss', which is not understood"),
    (f"All values x 1e-3\n{BARE}", TABLE, "'x 1e-3', which is not understood"),
    (f"# unit: furlongs\n{BARE}", TABLE, "'unit: furlongs', which is not understood"),
    (BARE.replace("direct_1", "direct_1 (near)"), TABLE, "'near', which is not understood"),
    (BARE.replace("direct_1", "f"), TABLE, "f is taken for F"),
    (TABLE[::-1].to_csv(), TABLE[::-1], "the index does not count upwards"),
    (TABLE.set_axis([0] * 4).to_csv(), TABLE, "the index does not count upwards"),
    (TABLE.set_axis(list("abcd")).to_csv(), TABLE, "the index does not count upwards"),
    (TABLE.set_axis([-1, "DC", 1, 2]).to_csv(), TABLE, "line 3: the row labelled 'DC'"),
    (STACK.to_csv(index_label="x"), STACK, "column 'x' repeats .* read as one drop"),
    (f"{BARE}# Tuesday\n{BODY}", pd.concat([TABLE] * 2), "from line 6 on, .* 2 blocks"),
    (f"{BARE}\n{BODY}\n{BODY}", pd.concat([TABLE] * 3), "from line 6 on, .* 3 blocks"),
    (TABLE.reindex([0, 9, 1, 2, 3]).to_csv(index=False), TABLE, "line 3 has only empty cells"),
    (with_last_row(4).round(1).to_csv(), with_last_row(4).round(1), "line 6 is the mean"),
    (BARE + ",".join(map(str, TABLE.sum())), TABLE.T.assign(s=TABLE.sum()).T, "line 6 is the sum"),
    ((TABLE / 2**40).to_csv(), TABLE / 2**40, "look like path gains: pass noise_dbm"),
]


@pytest.mark.parametrize(("text", "table", "message"), DOUBTED, ids=range(len(DOUBTED)))
def test_a_possible_misreading_is_a_warning(write, text, table, message):
    with pytest.warns(UserWarning) as caught:
        assert load_channels(write(text)) == channels(table)
    assert any(re.search(message, str(warning.message)) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}


def test_saying_what_the_values_are_settles_a_doubt(write):
    amplitudes = write(with_unit("{} (amplitude)"))
    assert load_channels(amplitudes, values="complex", noise_dbm=30) == channels(TABLE**2)
    with pytest.warns(UserWarning, match="says 'amplitude', but is read with values='linear'"):
        assert load_channels(amplitudes, values="linear") == channels(TABLE)
    named = write(BARE, "snr_dB.csv")
    with pytest.warns(UserWarning, match="the file's name speaks of dB"):
        load_channels(named)
    assert load_channels(named, values="linear") == channels(TABLE)
    assert load_channels(write((TABLE / 2**40).to_csv()), noise_dbm=30) == channels(TABLE / 2**40)
    with pytest.warns(UserWarning, match="if they are over noise already, leave out noise_dbm"):
        load_channels(write(BARE), noise_dbm=-110)


def test_labels_settle_a_doubt(write):
    stacked = write(STACK.assign(drop=np.arange(12) // 4).to_csv())
    assert load_drops(stacked) == [channels(factor * TABLE) for factor in (1, 2, 3)]
    assert load_channels(write(STACK.assign(subcarrier=range(12)).to_csv())) == channels(STACK)
    assert load_channels(write(BARE.replace("\n", "\n\n"))) == channels(TABLE)
    served = TABLE.assign(relay_su_2=1, su=[0, 1, 1, 1]).to_csv()
    with pytest.warns(UserWarning, match="ignored: 'su'"):
        assert load_channels(write(served)).n_sus == 2


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_path_gains_are_noticed_in_any_format(tmp_path, suffix):
    save_channels(channels(TABLE / 2**40), tmp_path / f"a{suffix}")
    with pytest.warns(UserWarning, match="look like path gains"):
        assert load_channels(tmp_path / f"a{suffix}") == channels(TABLE / 2**40)


@pytest.mark.parametrize("preset", ["table-1", "weak-direct"])
def test_drawn_drops_raise_no_doubt(write, preset):
    for seed in range(50):
        drop = Scenario.preset(preset, n_subcarriers=4, n_pus=1, n_sus=1).draw(seed=seed).channels
        gains = np.column_stack([drop.feeder, drop.direct, drop.relay_pu, drop.relay_su])
        assert load_channels(write(pd.DataFrame(gains, columns=NAMES).to_csv())) == drop

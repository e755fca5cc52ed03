"""A table is read, or refused with the argument that settles it: units, titles, labels."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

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
    (TABLE.assign(trial=range(4)).to_csv(index=False), "column 'trial' changes"),
    (TABLE.assign(user=range(4)).to_csv(index=False), "column 'user' changes"),
    (long_table("n", "k").to_csv(index=False), "column 'n' repeats.*each user needs columns"),
    (long_table("x", "user").to_csv(index=False), "column 'user' repeats"),
    (long_table("Träger", "Nutzer").to_csv(index=False), "column 'Träger' repeats"),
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
    (with_last_row("mean").to_csv(index_label="label"), "the row labelled 'mean'"),
    (with_last_row("Moyenne").to_csv(index_label="n"), "the row labelled 'Moyenne'"),
    (TABLE.describe().to_csv(), "the row labelled 'count'"),
    *(
        (with_unit(form), "column '.?feeder.* speaks of .*values='complex' to square amplitudes")
        for form in (
            "{} (amplitude)",
            "{} [Magnitude]",
            "|{}|",
            "{} (|h|)",
            "{} (linear amplitude)",
        )
    ),
    *(
        (with_unit(f"{{}} ({unit})"), f"column 'feeder.* speaks of '{unit}'")
        for unit in ("mW", "V", "%", "x1e-3", "log10", "furlongs")
    ),
    (BARE.replace("feeder", "feeder (mV)"), "'mV'"),
    (f"{HEAD}\nmW,mW,mW,mW\n{BODY}", "line 2 speaks of 'mW'"),
    *(
        (with_unit(form), "column 'feeder.* speaks of '(SNR)?dB")
        for form in ("{} (SNRdB)", "{}_dBm", "{} [dBi]")
    ),
    *(
        (f"{title}\n{BARE}", "(?i)line 1 speaks of '(snr)?dB")
        for title in ("# SNRdB", "snrdb", "Received power (dBm)", "RSSI [dBW]", "gain_db", "dBm")
    ),
    (f"Channel amplitudes\n{BARE}", "line 1 speaks of 'amplitudes'"),
    (BARE + 40 * BODY + "# all of the above in dB", "line 166 speaks of 'dB'"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_probable_misreading_is_an_error(write, text, message):
    with pytest.raises(ValueError, match=message):
        load_drops(write(text))


LINEAR = {"values": "linear"}
SUMMED = TABLE.T.assign(sum=TABLE.sum()).T
DOUBTED = [
    (f"Noise (dBm): -110\n{BARE}", "line 1 speaks of 'dBm'", LINEAR, [TABLE]),
    (f"Power gains, not amplitudes\n{BARE}", "line 1 speaks of 'amplitudes'", LINEAR, [TABLE]),
    (f"Path loss\n{BARE}", "'loss'", LINEAR, [TABLE]),
    (f"All values x 1e-3\n{BARE}", "'x 1e-3'", LINEAR, [TABLE]),
    (f"# unit: furlongs\n{BARE}", "'unit: furlongs'", LINEAR, [TABLE]),
    (BARE.replace("direct_1", "direct_1 (near)"), "'near'", LINEAR, [TABLE]),
    (BARE.replace("direct_1", "f"), "f may not be the paper's F", LINEAR, [TABLE]),
    (TABLE.to_csv(index_label="SNR (dB)"), "line 1 speaks of 'dB'", LINEAR, [TABLE]),
    (with_unit("{} (amplitude)"), "amplitude", LINEAR, [TABLE]),
    (with_unit("{} (amplitude)"), "amplitude", {"values": "complex", "noise_dbm": 30}, [TABLE**2]),
    ((TABLE / 2**40).to_csv(), "look like path gains", {"noise_dbm": 30}, [TABLE / 2**40]),
    (STACK.to_csv(), "the index repeats", {"rows_per_drop": 4}, [TABLE, 2 * TABLE, 3 * TABLE]),
    (STACK.to_csv(index_label="x"), "column 'x' repeats", {"rows_per_drop": 12}, [STACK]),
    (
        STACK.to_csv(index_label="subcarrier"),
        "both subcarrier 0",
        {"rows_per_drop": 4},
        [TABLE, 2 * TABLE, 3 * TABLE],
    ),
    (f"{BARE}# Tuesday\n{BODY}", "2 blocks of 4 rows", {"rows_per_drop": 4}, [TABLE] * 2),
    (f"{BARE}\n{BODY}\n{BODY}", "3 blocks", {"rows_per_drop": 12}, [pd.concat([TABLE] * 3)]),
    (TABLE.set_axis(["DC", 1, 2, 3]).to_csv(), "labelled 'DC'", {"rows_per_drop": 4}, [TABLE]),
    (
        with_last_row(4).round(1).to_csv(),
        "line 6 is the mean",
        {"rows_per_drop": 5},
        [with_last_row(4).round(1)],
    ),
    (SUMMED.to_csv(index=False), "line 6 is the sum", {"rows_per_drop": 5}, [SUMMED]),
]


@pytest.mark.parametrize(("text", "doubt", "arguments", "drops"), DOUBTED, ids=range(len(DOUBTED)))
def test_a_doubt_names_the_argument_that_settles_it(write, text, doubt, arguments, drops):
    with pytest.raises(ValueError, match=f"{doubt}.*pass .*{next(iter(arguments))}"):
        load_drops(write(text))
    assert load_drops(write(text), **arguments) == [channels(table) for table in drops]


@pytest.mark.parametrize(
    "table",
    [
        TABLE.set_axis([3, 2, 1, 0]),
        TABLE.set_axis([0] * 4),
        TABLE.set_axis(list("abcd")),
        TABLE.set_axis([-1, "DC", 1, 2]),
        TABLE.assign(trial=7, detector="max", note=["", "", "", "windy"]),
    ],
)
def test_labels_that_cannot_change_the_gains_are_passed_over(write, table):
    assert load_channels(write(table.to_csv(), "snr_dB.csv")) == channels(TABLE)


def test_gains_over_noise_are_not_divided_again(write):
    with pytest.raises(ValueError, match=r"a path that amplifies: pass noise_dbm=30"):
        load_channels(write(BARE), noise_dbm=-110)
    assert load_channels(write(BARE), noise_dbm=30) == channels(TABLE)


def test_rows_per_drop_must_fit(write):
    with pytest.raises(ValueError, match="drop 2 has 2 rows, and rows_per_drop is 5"):
        load_drops(write(STACK.to_csv()), rows_per_drop=5)
    with pytest.raises(ValueError, match="drop 0 has 4 rows, and rows_per_drop is 2"):
        load_drops(write(STACK.assign(drop=np.arange(12) // 4).to_csv()), rows_per_drop=2)
    with pytest.raises(ValueError, match="rows_per_drop must be between 1 and"):
        load_drops(write(BARE), rows_per_drop=0)
    with pytest.raises(ValueError, match="rows_per_drop applies to tables"):
        load_drops("drop.npz", rows_per_drop=4)


def test_labels_settle_a_doubt(write):
    stacked = write(STACK.assign(drop=np.arange(12) // 4).to_csv())
    assert load_drops(stacked) == [channels(factor * TABLE) for factor in (1, 2, 3)]
    assert load_channels(write(STACK.assign(subcarrier=range(12)).to_csv())) == channels(STACK)
    assert load_channels(write(BARE.replace("\n", "\n\n"))) == channels(TABLE)
    served = TABLE.assign(relay_su_2=1, su=[0, 1, 1, 1]).to_csv()
    assert load_channels(write(served)).n_sus == 2
    assert load_channels(write(TABLE.reindex([0, 9, 1, 2, 3]).to_csv(index=False))) == channels(
        TABLE
    )


@pytest.mark.parametrize(
    ("suffix", "save"), [(".npz", lambda path, a: np.savez(path, **a)), (".mat", savemat)]
)
def test_path_gains_in_arrays_need_the_noise(tmp_path, suffix, save):
    save(path := tmp_path / f"a{suffix}", vars(channels(TABLE * 1e-14)))
    with pytest.raises(ValueError, match="look like path gains: pass noise_dbm"):
        load_channels(path)
    assert load_channels(path, noise_dbm=-110).feeder == pytest.approx(TABLE["feeder"].to_numpy())


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".npz", ".mat"])
@pytest.mark.parametrize("table", [TABLE / 2**40, SUMMED, with_last_row(4), 0 * TABLE])
def test_what_we_saved_loads_with_any_gains(tmp_path, suffix, table):
    save_channels(channels(table), tmp_path / f"a{suffix}")
    assert load_channels(tmp_path / f"a{suffix}") == channels(table)


@pytest.mark.parametrize("preset", ["table-1", "weak-direct"])
def test_drawn_drops_raise_no_doubt(write, preset):
    for seed in range(50):
        drop = Scenario.preset(preset, n_subcarriers=4, n_pus=1, n_sus=1).draw(seed=seed).channels
        gains = np.column_stack([drop.feeder, drop.direct, drop.relay_pu, drop.relay_su])
        assert load_channels(write(pd.DataFrame(gains, columns=NAMES).to_csv())) == drop

"""Link adaptation, checked from outside: NumPy works out what a run delivered from its exports and its record."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from conftest import csiloop as command
from plug_ins import SMALL, SignDecoder, SignEncoder, flags
from scipy.stats import norm

import csiloop

CELL = SMALL | {"ue_antennas": 2, "users": 4, "blocks": 300, "block_ms": 1, "block_slots": 168, "speed_kmh": 30}
LINK = {"modulation": "adaptive", "scheduler": "proportional-fair", "report_period": 5, "feedback_delay_ms": 4}
# TS 38.214 Table 5.1.3.1-2: bits per symbol, and the code rates times 1024.
RATES = {
    2: [120, 193, 308, 449, 602],
    4: [378, 434, 490, 553, 616, 658],
    6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
    8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
}
MCS = [(order, rate) for order, rates in RATES.items() for rate in rates]
BLER = pd.read_csv(ROOT / "crates/mac/data/bler.csv", comment="#")
INFORMATION = pd.read_csv(ROOT / "crates/mac/data/bicm-mi.csv", comment="#")


def sinrs(channel, beams, own, noise_power):
    """Behind an MMSE receiver. The channel is [UE antenna, subcarrier, antenna], and the beams [layer, ...]."""
    gains = np.einsum("apm,lpm->pal", channel, beams)
    covariance = gains @ gains.conj().transpose(0, 2, 1) + noise_power * np.eye(len(channel))
    bias = np.einsum("pal,pal->lp", gains.conj(), np.linalg.solve(covariance, gains)).real[own]
    return bias / (1 - bias)


def error_rate(mcs, bits, layers):
    order, rate = MCS[mcs]
    grid, information = INFORMATION.iloc[:, 0], INFORMATION.iloc[:, order // 2]
    mean = np.interp(10 * np.log10(layers), grid, information).mean()
    effective = np.interp(mean, information[information < 1], grid[information < 1])
    largest = 3840 if rate <= 256 else 8448
    count = 1 if bits + 24 <= largest or bits <= 3824 else -(-(bits + 24) // (largest - 24))
    size = bits + 16 if bits <= 3824 else bits + 24 if count == 1 else (bits + 24) / count + 24
    rows = BLER[(BLER.iloc[:, 0] == order) & (BLER.iloc[:, 1] == rate)]
    threshold, width = (
        np.interp(np.log(size), np.log(rows.iloc[:, 2]), rows[name]) for name in ("snr10_db", "sigma_db")
    )
    return 1 - (1 - norm.sf(1.2816 + (effective - threshold) / width)) ** count


def test_numpy_gets_the_delivered_bits_from_the_exports_and_the_record(tmp_path):
    settings = flags(CELL | LINK | {"noise_floor_db": 5, "feedback_scheme": "etype2", "warm_up_blocks": 50})
    summary = command("run", *settings, "--out", tmp_path / "record", "--save-precoders", tmp_path / "w.npy")
    command("channels", *settings, "--out", tmp_path / "h.npy")
    channels, beams = np.load(tmp_path / "h.npy"), np.load(tmp_path / "w.npy")
    rows = pd.read_csv(tmp_path / "record/blocks.csv")
    sent, soft, chances = rows.dropna(subset="mcs"), {}, []
    for row in sent.itertuples():
        layers = beams[:, row.block].reshape(-1, *beams.shape[3:])
        own = sinrs(channels[row.user, row.block], layers, 2 * row.user + np.arange(int(row.rank)), 10**0.5)
        key, shape = (row.user, row.harq_process), (row.rank, row.pilot_slots)
        # Chase combining adds the SINRs. A retransmission of another shape repeats only some symbols.
        earlier, first_shape = soft[key] if row.transmission > 1 else (0, shape)
        soft[key] = (earlier + own, shape) if first_shape == shape else (0, None)
        chances.append(error_rate(int(row.mcs), row.transport_block_bits, soft[key][0]) if soft[key][1] else np.nan)
    chances, acks = np.array(chances), sent["ack"].astype(bool).to_numpy()
    known, sure = ~np.isnan(chances), (chances < 1e-5) | (chances > 1 - 1e-5)
    assert known.mean() > 0.9 and sure.mean() > 0.5 and (sure & ~acks).sum() > 20
    assert np.array_equal(acks[sure], chances[sure] < 0.5)
    # The others are decided by a draw.
    expected, deviation = (1 - chances[known]).sum(), np.sqrt((chances * (1 - chances))[known].sum())
    assert abs(acks[known].sum() - expected) < 3 * deviation + 1
    assert np.array_equal(sent["delivered_bits"], sent["transport_block_bits"] * acks)

    users = rows.query("block >= 50").groupby("user")["delivered_bits"].mean() / 1e3
    assert summary["throughput_mbps"] == pytest.approx(users.sum())
    assert summary["edge_throughput_mbps"] == pytest.approx(np.percentile(users, 5))
    assert summary["bler"] == pytest.approx(1 - sent.query("block >= 50 and transmission == 1")["ack"].mean())
    assert command("report", tmp_path / "record") == summary
    assert "throughput (Mbit/s)" in (tmp_path / "record/report.html").read_text()


def test_a_record_of_files_gives_their_throughput_again(tmp_path):
    settings = CELL | LINK | {"blocks": 1500, "traffic": "ftp", "files_per_second": 2, "feedback_scheme": "type1"}
    summary = command("run", *flags(settings), "--out", tmp_path)
    rows = pd.read_csv(tmp_path / "blocks.csv")
    assert rows["finished_file_blocks"].count() > 2 and summary["upt_mbps"] > 0
    rows.to_csv(tmp_path / "blocks.csv", index=False)
    assert command("report", tmp_path)["upt_mbps"] == summary["upt_mbps"] == csiloop.run(**settings).summary["upt_mbps"]


def test_a_sweep_takes_a_percentile_over_the_users_of_all_its_seeds():
    cell = CELL | LINK | {"blocks": 40, "feedback_scheme": "type1"}
    [point] = csiloop.sweep(**cell, vary={"streams": [2]}, repeats=3, metric="edge_throughput_mbps").points
    runs = [csiloop.run(**cell, streams=2, seed=seed).summary for seed in (1, 2, 3)]
    users = [user["throughput_mbps"] for run in runs for user in run["per_user"]]
    assert point["results"]["edge_throughput_mbps"] == pytest.approx(np.percentile(users, 5))


class PoorestFirst:
    def schedule(self, users, most_users, most_layers):
        assert all(user.layers.shape[1:] == (12, 8) and user.noise_power > 0 for user in users)
        return {min(users, key=lambda user: user.past_throughput).user: 1}


def test_a_scheduler_is_a_plug_in():
    result = csiloop.run(**CELL | LINK | {"scheduler": PoorestFirst, "blocks": 100})
    served = pd.DataFrame(result.blocks).dropna(subset="mcs")
    assert served["block"].is_unique and served["user"].nunique() == 4 and set(served["rank"]) == {1}
    assert result.summary["perfect_csi_throughput_mbps"] > result.summary["throughput_mbps"] > 0

    class Greedy:
        def schedule(self, users, most_users, most_layers):
            return {users[0].user: 3}

    with pytest.raises(ValueError, match="the scheduler Greedy returned the rank 3"):
        csiloop.run(**CELL | LINK | {"scheduler": Greedy})


def test_a_coders_cqi_is_counted_and_sets_its_first_mcs():
    def first(snr_db):
        cell = SMALL | {"users": 1, "modulation": "adaptive", "block_slots": 168, "report_bits": 196, "snr_db": snr_db}
        return csiloop.run(**cell, encoder=SignEncoder, decoder=SignDecoder).blocks[0]

    weak, strong = first(-3), first(15)
    assert (weak["report_bits"], weak["feedback_bits"]) == (196, 192) and weak["mcs"] + 4 < strong["mcs"]

"""A coder's own parameters, and what it is told of lost reports."""

import pytest
from plug_ins import SMALL, RoundingDecoder, RoundingEncoder, SignDecoder, SignEncoder

import csiloop

CODER = {"encoder": RoundingEncoder, "decoder": RoundingDecoder}


def test_a_coders_argument_is_a_setting_that_a_run_and_a_sweep_can_set(tmp_path):
    fine = csiloop.run(**SMALL, **CODER, levels=15, out=tmp_path / "record").summary
    assert (csiloop.run(**SMALL, **CODER).summary["report_bits"], fine["report_bits"]) == (384, 768)
    assert "levels=15" in (tmp_path / "record/scenario.toml").read_text()
    coarse, swept = csiloop.sweep(**SMALL, **CODER, vary={"levels": [3, 15]}).points
    assert coarse["results"]["subband_sgcs"] < swept["results"]["subband_sgcs"] == fine["subband_sgcs"]
    with pytest.raises(TypeError, match="unknown setting `levels`"):
        csiloop.run(**SMALL, levels=15)


def test_a_comparison_tries_a_coders_grid_unless_it_is_given_a_value():
    def sizes(**keywords):
        points = csiloop.compare(**SMALL, **CODER, schemes="type1", repeats=1, **keywords).points
        return {
            point["report_bits"] for point in points if point["scheme"] == "rounding" and point["report_bits"] > 380
        }

    assert (sizes(), sizes(levels=7)) == ({384, 768}, {576})


def test_a_built_in_schemes_parameter_is_a_keyword():
    cell = SMALL | {"ue_antennas": 2, "feedback_scheme": "predictive", "report_bits": 200}
    never, always = (csiloop.run(**cell, second_layer_weight=weight).summary for weight in (0, 1))
    assert never["applied_sgcs_second_layer"] is None and always["applied_sgcs_second_layer"] > 0


def test_an_encoder_learns_which_of_its_reports_arrived():
    RoundingEncoder.told.clear()
    RoundingDecoder.losses.clear()
    result = csiloop.run(**SMALL | {"users": 1, "blocks": 30}, **CODER, report_loss=0.4)
    arrived = [row["lost_reports"] == 0 for row in result.blocks]
    first = arrived.index(True)
    assert RoundingEncoder.told == [None] * first + arrived[first:-1] and not all(arrived[first:-1])
    assert len(RoundingDecoder.losses) == arrived[first:].count(False) and result.summary["control_bits"] > 7
    assert csiloop.run(**SMALL, encoder=SignEncoder, decoder=SignDecoder).summary["control_bits"] == 0

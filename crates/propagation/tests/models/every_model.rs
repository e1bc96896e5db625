//! What all models promise.

use csiloop_phy::Channel;
use csiloop_propagation::{Model, Parameters, Radio, build};

use crate::support::{assert_near, correlation_in_time, parameters, radio, snapshots, users};

#[test]
fn names_are_read_in_any_spelling() {
    for &model in Model::ALL {
        assert_eq!(model.to_string().parse(), Ok(model));
    }
    assert_eq!(["CDL-C", "cdl_c", " CdlC"].map(|name| name.parse::<Model>().unwrap()), [Model::CdlC; 3]);
    let message = "cdl-f".parse::<Model>().unwrap_err().to_string();
    assert!(message.contains("`cdl-f`") && message.contains("sparse, one-ring, cdl-a"), "{message}");
}

#[test]
fn a_channel_depends_on_seed_user_and_block_alone() {
    for &model in Model::ALL {
        let user =
            |seed, user| build(model, &Parameters::default(), &radio("upa:3x5x2", 7), seed, user).unwrap();
        let used = user(1, 0);
        assert!(used.channel(u64::MAX).energy().is_normal());
        assert!(used.channel(3) == user(1, 0).channel(3), "{model}");
        for other in [used.channel(4), user(2, 0).channel(3), user(1, 1).channel(3)] {
            assert!(used.channel(3) != other, "{model}");
        }
    }
}

#[test]
fn the_mean_energy_is_what_the_channel_has() {
    for &model in Model::ALL {
        for array in ["ula:12", "upa:2x3x2"] {
            let users = users(model, &Parameters::default(), &radio(array, 16), 4);
            for user in users.chunks(1) {
                let found = snapshots(user, 300).iter().map(Channel::energy).sum::<f64>() / (300.0 * 16.0);
                assert_near(found / user[0].mean_energy(), 1.0, 0.12, format!("{model} on {array}"));
            }
        }
    }
}

#[test]
fn a_finer_grid_samples_the_same_channel() {
    for &model in Model::ALL {
        for (pilots, subcarriers) in [(64, 2048), (5, 20)] {
            let coarse = radio("ula:8", pilots);
            let fine = Radio { subcarriers, ..coarse.clone() };
            let [coarse, fine] =
                [coarse, fine].map(|radio| users(model, &Parameters::default(), &radio, 1)[0].channel(9));
            let step = subcarriers / pilots;
            let rows: Vec<_> =
                (0..pilots).map(|pilot| subcarriers / 2 + pilot * step - pilots / 2 * step).collect();
            assert!(fine.select_subcarriers(&rows).nmse(&coarse).unwrap() < 1e-10, "{model}");
        }
    }
}

#[test]
fn a_slow_user_is_as_smooth_in_a_late_block() {
    let slow = parameters(|parameters| parameters.speed_kmh = 0.01);
    let still = parameters(|parameters| parameters.speed_kmh = 0.0);
    for &model in &Model::ALL[1..] {
        let moving = users(model, &slow, &radio("ula:16", 8), 100);
        let change = |block| 1.0 - correlation_in_time(&moving, block, 1).re;
        for block in [1_000_000_000, u64::MAX - 1] {
            assert_near(change(block) / change(0), 1.0, 0.25, model);
        }
        let user = &users(model, &still, &radio("ula:16", 8), 1)[0];
        assert!(user.channel(0) == user.channel(1_000_000_000), "{model}");
    }
}

#[test]
fn a_model_reads_exactly_the_keys_that_it_lists() {
    let changes = [
        ("sparsity", parameters(|p| p.sparsity = 3..=3)),
        ("scattered", parameters(|p| p.scattered = true)),
        ("speed_kmh", parameters(|p| p.speed_kmh = 3.0)),
        ("delay_spread_ns", parameters(|p| p.delay_spread_ns = 30.0)),
        ("direction_deg", parameters(|p| p.direction_deg = Some(7.0))),
        ("angular_spread_deg", parameters(|p| p.angular_spread_deg = Some(1.0))),
        ("table_angles", parameters(|p| p.table_angles = true)),
        ("distance_m", parameters(|p| p.distance_m = Some(50.0))),
        ("elements", parameters(|p| p.elements.column_spacing = 0.7)),
        ("network", parameters(|p| p.network.site_distance_m = Some(321.0))),
    ];
    for &model in Model::ALL {
        let channel = |parameters| users(model, parameters, &Radio::paper(), 1)[0].channel(1);
        let default = Parameters::default();
        for (key, changed) in &changes {
            assert_eq!(channel(changed) != channel(&default), model.keys().contains(key), "{model}, {key}");
        }
    }
}

#[test]
fn a_bad_setting_is_named_with_its_range() {
    let cases = [
        (Model::Sparse, parameters(|p| p.sparsity = 0..=0), "sparsity = 0"),
        (Model::Sparse, parameters(|p| p.sparsity = 8..=129), "from 1 to 128"),
        (Model::CdlA, parameters(|p| p.speed_kmh = f64::NAN), "speed_kmh = NaN"),
        (Model::CdlA, parameters(|p| p.delay_spread_ns = -1.0), "delay_spread_ns = -1.0"),
        (Model::CdlD, parameters(|p| p.angular_spread_deg = Some(80.0)), "at most"),
        (Model::OneRing, parameters(|p| p.direction_deg = Some(70.0)), "from -60 to 60"),
        (Model::OneRing, parameters(|p| p.angular_spread_deg = Some(50.0)), "at most 45"),
        (Model::OneRing, parameters(|p| p.distance_m = Some(0.0)), "distance_m = 0.0"),
    ];
    for (model, parameters, words) in cases {
        let message = build(model, &parameters, &Radio::paper(), 1, 0).err().unwrap().to_string();
        assert!(message.contains(words), "{message}");
    }
    let radio = Radio { support_blocks: 0, ..Radio::paper() };
    assert!(build(Model::Sparse, &Parameters::default(), &radio, 1, 0).is_err());
}

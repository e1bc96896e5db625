//! `csiloop drop`, and sets of channels.

use clap::{Args, Command, FromArgMatches};
use csiloop_experiments::{ChannelSet, DropOptions};
use csiloop_phy::Complex32;
use csiloop_service::Shutdown;

use crate::{dense_urban, mean, rows, world};

fn parse<Options: Args + FromArgMatches>(line: &str) -> Options {
    let command = Options::augment_args(Command::new("test").no_binary_name(true));
    Options::from_arg_matches(&command.get_matches_from(line.split(' '))).unwrap()
}

#[test]
fn the_list_has_the_users_of_a_run() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("users.csv");
    parse::<DropOptions>(&format!("dense-urban --users 300 --out {}", path.display()))
        .run(&Shutdown::new())
        .unwrap();
    let list: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_path(&path).unwrap().deserialize().map(Result::unwrap).collect();
    let number = |user: usize, column: &str| list[user][column].parse::<f64>().unwrap();
    for row in rows(dense_urban("blocks=1 report_loss=0")) {
        assert!((row.snr_db.unwrap() - number(row.user as usize, "geometry_sinr_db")).abs() < 1e-3);
    }
    for (user, fields) in list.iter().enumerate() {
        assert_eq!(number(user, "speed_kmh"), if fields["indoor"] == "true" { 3.0 } else { 30.0 });
        assert!(number(user, "x_m").hypot(number(user, "y_m")) >= 35.0);
    }
    let share = |holds: &dyn Fn(usize) -> bool| mean((0..300).map(|user| f64::from(holds(user))));
    assert!((share(&|user| list[user]["indoor"] == "true") - 0.8).abs() < 0.07);
    assert!(
        share(&|user| number(user, "y_m").abs() < 2.0 * number(user, "x_m")) > 0.8,
        "most lie before the array"
    );
    assert_eq!(std::fs::read_to_string(path.with_extension("svg")).unwrap().matches("<circle").count(), 300);
}

#[test]
fn what_cannot_be_listed_is_refused_and_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    for (flags, name, words) in [
        ("nr", "a.csv", "use --channel uma or umi"),
        ("--site-distance-m 60", "a.csv", "users keep 35 m from every site"),
        ("--users 100001", "a.csv", "from 1 to 100000"),
        ("--users 3", "a.svg", "should end in .csv"),
    ] {
        let options: DropOptions = parse(&format!("{flags} --out {}", folder.path().join(name).display()));
        let message = options.run(&Shutdown::new()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_set_has_the_channels_of_a_run_for_more_users_than_a_cell_holds() {
    let mut set = ChannelSet::open(parse("dense-urban --users 1000000 --blocks 2")).unwrap();
    assert_eq!(set.shape(), [1_000_000, 2, 4, 52, 32]);
    let mut values = vec![Complex32::ZERO; set.entries()];
    set.fill(1_999_999, &mut values).unwrap();
    assert!((0.1..10.0).contains(&mean(values.iter().map(|value| value.norm_sqr().into()))));
    set.fill(7, &mut values).unwrap();
    assert!(values == world(dense_urban("")).channel(3, 1).unwrap().to_row_major());
}

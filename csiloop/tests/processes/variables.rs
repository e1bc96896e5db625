//! Environment variables: misspelt ones, and the list of those that containers are given.

use std::collections::BTreeSet;

use crate::harness::command;
use crate::records::CELL;

fn warnings(arguments: &str, names: impl IntoIterator<Item = String>) -> Vec<String> {
    let output = command(arguments).envs(names.into_iter().map(|name| (name, "secret"))).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && !said.contains("secret"), "{said}");
    said.lines().map(String::from).collect()
}

#[test]
fn a_misspelt_variable_is_named_once_and_a_foreign_one_is_not() {
    let said =
        warnings(&format!("run {CELL} --blocks 1"), ["CSILOOP_SNRDB", "CSILOOP_HOME"].map(String::from));
    assert!(
        said.len() == 1 && said[0].contains("CSILOOP_SNRDB") && said[0].contains("CSILOOP_SNR_DB"),
        "{said:?}"
    );
}

#[test]
fn every_variable_of_a_program_or_of_compose_is_known() {
    let help = |program| String::from_utf8(command(program).arg("--help").output().unwrap().stdout).unwrap();
    let text =
        ["run", "load", "status", "bs-server", "channel-emulator", "ue-client", "monitor"].map(help).concat()
            + include_str!("../../../docker-compose.yml")
            + include_str!("../../../deploy/settings.env")
            + include_str!("../../../deploy/stack.yml");
    let words = text.split(|letter: char| !letter.is_ascii_uppercase() && letter != '_');
    let names: BTreeSet<&str> =
        words.filter(|word| word.starts_with("CSILOOP_") && !word.ends_with('_')).collect();
    assert!(names.len() > 30);

    // These two are read by every command, and would refuse the value.
    let real = names.iter().filter(|name| !name.starts_with("CSILOOP_LOG_")).map(|name| name.to_string());
    assert_eq!(warnings("scenario", real), [""; 0]);
    let said = warnings("scenario", names.iter().map(|name| name.replacen('_', "", 1))).concat();
    names.iter().for_each(|name| assert!(said.contains(&format!("mean {name}?")), "{name}"));
}

/// Neither Compose nor Swarm can pass on variables by a pattern, so both read their names from one file.
#[test]
fn containers_are_given_every_setting() {
    const CURE: &str = "UPDATE_SETTINGS=1 cargo test --workspace --test processes containers_are_given";
    let help = String::from_utf8(command("run --help").output().unwrap().stdout).unwrap();
    let (mut names, mut are_settings) = (BTreeSet::new(), false);
    for line in help.lines() {
        if let Some(heading) = line.strip_suffix(':').filter(|_| !line.starts_with(' ')) {
            are_settings = !["Arguments", "Options", "Access", "Logging"].contains(&heading);
        } else if let Some(flag) = line.strip_prefix("      --").filter(|_| are_settings) {
            let key = flag.split([' ', '[', '=']).next().unwrap();
            names.insert(format!("CSILOOP_{}", key.to_uppercase().replace('-', "_")));
        }
    }
    assert!(names.contains("CSILOOP_UE_ANTENNAS") && names.contains("CSILOOP_DOMAIN"), "{names:?}");
    let header = format!(
        "# The settings that docker-compose.yml and stack.yml pass on to their containers, where they are set.\n\
         # Give values in the shell, and not here. This list is written from `csiloop run --help` by\n#   {CURE}\n"
    );
    let expected = names.iter().fold(header, |text, name| text + name + "\n");

    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/settings.env");
    if std::env::var_os("UPDATE_SETTINGS").is_some() {
        std::fs::write(path, &expected).unwrap();
    }
    let listed = std::fs::read_to_string(path).unwrap();
    let missing: Vec<_> = names.iter().filter(|name| !listed.lines().any(|line| line == *name)).collect();
    assert!(
        listed.lines().eq(expected.lines()),
        "deploy/settings.env is out of date, and lacks {missing:?}. Run: {CURE}"
    );
}

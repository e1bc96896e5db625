//! `csiloop report`, on rows from an earlier release and from spreadsheets.

use std::path::Path;

use serde_json::Value;

use crate::harness::Folder;

/// A copy of the record that a release wrote.
fn record_of(release: &str) -> Folder {
    let (folder, fixture) =
        (Folder::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/record-{release}")));
    for name in ["scenario.toml", "blocks.csv", "summary.json"] {
        std::fs::copy(fixture.join(name), folder.path(name)).unwrap();
    }
    folder
}

fn released_record() -> Folder {
    record_of("a109826")
}

/// Later releases may add fields, at any depth.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match then {
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| assert_holds(&now[name], field, name))
        }
        Value::Array(entries) => {
            assert_eq!(now.as_array().map(Vec::len), Some(entries.len()), "{place}");
            entries.iter().enumerate().for_each(|(index, entry)| assert_holds(&now[index], entry, place));
        }
        _ => assert!(now == then || place == "version", "{place} was {then}, and is {now}"),
    }
}

#[test]
fn a_record_of_each_release_opens_whole() {
    for folder in ["a109826", "6df3be2"].map(record_of) {
        let written: Value = serde_json::from_str(&folder.text("summary.json")).unwrap();
        assert_holds(&folder.json("report ."), &written, "the summary");
        assert_eq!(folder.json("run scenario.toml")["blocks"], written["blocks"]);
    }
}

#[test]
fn a_spreadsheets_numbers_and_code_page_give_the_same_report() {
    let folder = released_record();
    let csv = folder.text("blocks.csv").replace("\r\n", "\n").replace("ue-1", "Zoë 1.0");
    let report = |bytes: &[u8]| {
        std::fs::write(folder.path("blocks.csv"), bytes).unwrap();
        folder.json("report .")
    };
    let with_fields = |delimiter: &str, change: fn(&str) -> String| -> String {
        let field = |field: &str| if field.parse::<f64>().is_ok() { change(field) } else { field.to_owned() };
        csv.lines()
            .map(|line| line.split(',').map(field).collect::<Vec<_>>().join(delimiter) + "\r\n")
            .collect()
    };
    let expected = report(csv.as_bytes());
    assert_eq!(expected["per_user"][1]["name"], "Zoë 1.0");
    let german = with_fields(";", |number| number.replace('.', ","))
        .replace("true", "WAHR")
        .replace("false", "FALSCH");
    let forms: [Vec<u8>; 7] = [
        csv.replace(',', ", ").into(),
        german.clone().into(),
        format!("sep=;\r\n{german}").chars().map(|latin| latin as u8).collect(),
        with_fields(",", |number| format!("\"{}\"", number.replace('.', ","))).into(),
        with_fields(
            ",",
            |number| if number.contains(['.', 'e']) { number.into() } else { format!("{number}.0") },
        )
        .into(),
        format!("My run, again\n\n{csv}").into(),
        csv.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(report(form), expected, "form {index}");
    }

    for (block, cure) in [("0.5", "whole number"), ("1.000", "thousands"), ("\"1,000\"", "thousands")] {
        let edited = format!("sep=,\n{}", csv.replacen("\n0,", &format!("\n{block},"), 1));
        std::fs::write(folder.path("blocks.csv"), edited).unwrap();
        let said = folder.refusal("report .", 2);
        assert!(said.contains("line 3: block cannot be") && said.contains(cure), "{said}");
    }
}

#[test]
fn a_report_marks_the_events_that_happened_and_shows_the_users_rates() {
    let folder = released_record();
    let event = |block, what| format!("\n[[event]]\nblock = {block}\nusers = 1\n{what}\n");
    let events = event(1, "channel = \"<b>\"") + &event(77, "blocked = true");
    std::fs::write(folder.path("scenario.toml"), folder.text("scenario.toml") + &events).unwrap();
    folder.json("report .");
    let page = folder.text("report.html");
    assert!(page.contains("<td>1<td class=name>user 1: channel = \"&lt;b&gt;\"") && !page.contains("<td>77"));
    let plots: Vec<&str> = page.split("<svg").skip(1).collect();
    let is_marked = |plot: &&str| plot.contains("stroke=\"#6E6E6E\"");
    assert_eq!(plots.iter().map(is_marked).collect::<Vec<_>>(), [true, true, true, false]);
    assert!(plots[3].contains("share of users"));
}

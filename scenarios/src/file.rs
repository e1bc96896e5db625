//! Scenario files, as people save them, and the built-in ones.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::script::Problem;
use crate::{Event, Group, Scenario, ScenarioError, keys, typography};

/// The version of the file format. A file without `format` has this one.
pub(crate) const FORMAT: i64 = 1;
const MAX_BYTES: u64 = 1 << 20;

const BUILT_IN: [(&str, &str); 11] = [
    ("paper", include_str!("../paper.toml")),
    ("urban", include_str!("../urban.toml")),
    ("mobility", include_str!("../mobility.toml")),
    ("cdl-c-reference", include_str!("../cdl-c-reference.toml")),
    ("nr", include_str!("../nr.toml")),
    ("nr-128", include_str!("../nr-128.toml")),
    ("nr-rx4", include_str!("../nr-rx4.toml")),
    ("nr-128-rx4", include_str!("../nr-128-rx4.toml")),
    ("dense-urban", include_str!("../dense-urban.toml")),
    ("dense-urban-128", include_str!("../dense-urban-128.toml")),
    ("dense-urban-live", include_str!("../dense-urban-live.toml")),
];

impl Scenario {
    /// The names and texts of the built-in scenarios.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        BUILT_IN.into_iter()
    }

    /// Reads a scenario file or, if there is no file of that name, a built-in scenario.
    pub fn load(source: &Path) -> Result<Self, ScenarioError> {
        let name = source.display().to_string();
        let built_in = BUILT_IN.iter().find(|(known, _)| keys::canonical(known) == keys::canonical(&name));
        if let Some((name, text)) = built_in.filter(|_| !source.is_file()) {
            return Self::parse(text, name);
        }
        let mut bytes = Vec::new();
        std::fs::File::open(source)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| {
                let names = BUILT_IN.map(|(name, _)| name).join(", ");
                ScenarioError(format!(
                    "cannot read the scenario {name}: {error}. Give a TOML file, or one of {names}"
                ))
            })?;
        let text = decode(&bytes).map_err(|problem| ScenarioError(format!("{name} {problem}")))?;
        if text.trim().is_empty() {
            return Err(ScenarioError(format!(
                "{name} is empty: `csiloop scenario paper` prints one to start from"
            )));
        }
        let mut scenario = Self::parse(&text, &name)?;
        if let (Some(file), Some(folder)) = (&mut scenario.replay.channel_file, source.parent()) {
            *file = folder.join(&file);
            if !file.exists() {
                // A relative path that was written on Windows.
                let portable = std::path::PathBuf::from(file.to_string_lossy().replace('\\', "/"));
                *file = if portable.exists() { portable } else { file.clone() };
            }
        }
        Ok(scenario)
    }

    /// Parses the text of a scenario. `name` stands for it in errors.
    pub fn parse(text: &str, name: &str) -> Result<Self, ScenarioError> {
        let text = &typography::plain(text);
        let fail = |offset: usize, problem: &str| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            ScenarioError(format!("{name}, line {line}: {problem}"))
        };
        let syntax = |error: toml::de::Error| {
            let offset = error.span().map_or(0, |span| span.start);
            let start = text[..text.floor_char_boundary(offset)].rfind('\n').map_or(0, |at| at + 1);
            let line: String = text[start..].lines().next().unwrap_or_default().chars().take(80).collect();
            fail(offset, &format!("{} in {line:?}{}", error.message().trim(), hint(&line)))
        };
        let (places, table) =
            (DeTable::parse(text).map_err(syntax)?.into_inner(), text.parse::<Table>().map_err(syntax)?);

        let mut scenario = Self::default();
        let mut seen = Vec::new();
        for (key, value) in &table {
            let (name, offset) = (keys::canonical(key), offset_of(&places, key).unwrap_or(0));
            match (name.as_str(), value) {
                _ if seen.contains(&name) => {
                    return Err(fail(offset, &format!("`{name}` is set twice: remove one")));
                }
                ("format", Value::Integer(FORMAT)) => {}
                ("format", _) => {
                    return Err(fail(
                        offset,
                        &format!("this csiloop reads format {FORMAT}, not {value}: upgrade it"),
                    ));
                }
                ("group" | "event", Value::Array(entries)) => {
                    let entry_places =
                        places.get(key.as_str()).and_then(|entries| entries.get_ref().as_array());
                    for (entry, place) in
                        entries.iter().zip(entry_places.into_iter().flat_map(|places| places.iter()))
                    {
                        scenario.add_entry(&name, entry).map_err(|(key, problem)| {
                            let of_key = key
                                .zip(DeValue::as_table(place.get_ref()))
                                .and_then(|(key, table)| offset_of(table, key));
                            fail(of_key.unwrap_or(place.span().start), &problem)
                        })?;
                    }
                }
                ("group" | "event", _) => {
                    return Err(fail(offset, &format!("write [[{name}]], with double brackets")));
                }
                (_, Value::Table(_)) => {
                    return Err(fail(
                        offset,
                        &format!(
                            "settings need no section such as [{}]: remove that line",
                            key.escape_debug()
                        ),
                    ));
                }
                _ => scenario.set_value(&name, value).map_err(|problem| fail(offset, &problem))?,
            }
            seen.push(name);
        }
        Ok(scenario)
    }

    fn add_entry<'a>(&mut self, kind: &str, entry: &'a Value) -> Result<(), Problem<'a>> {
        let table = entry.as_table().ok_or((None, format!("write each {kind} under its own [[{kind}]]")))?;
        match kind {
            "group" => self.add_group(Group::parse(table, &[])?),
            _ => self.add_event(Event::parse(table)?),
        }
        Ok(())
    }
}

/// The cure for a line that is not TOML, where the parser's own words would mislead.
fn hint(line: &str) -> &'static str {
    let value =
        line.split('#').next().and_then(|code| code.split_once('=')).map_or("", |(_, value)| value.trim());
    if line.contains('\\') {
        ". Write a path with / or in 'single quotes'"
    } else if value.trim_start_matches(['-', '+', '.']).starts_with(|first: char| first.is_ascii_digit()) {
        ". Write a number as in -0.5 or 1000, with no unit, comma or space, and a range in quotes"
    } else {
        ""
    }
}

fn offset_of(table: &DeTable, key: &str) -> Option<usize> {
    table.get_key_value(key).map(|(key, _)| key.span().start)
}

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() as u64 > MAX_BYTES || bytes.starts_with(b"\x93NUMPY") || bytes.starts_with(b"MATLAB ") {
        return Err(
            "is not a scenario, which is TOML text of at most 1 MiB. Give a channel file with --channel-file"
                .to_owned(),
        );
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (encoding_rs::UTF_8, 0),
    });
    let text =
        encoding.decode_without_bom_handling(&bytes[mark..]).0.replace("\r\n", "\n").replace('\r', "\n");
    // A legacy code page does no harm in a comment. Anywhere else its meaning would be a guess.
    match text.lines().position(|line| line.split('#').next().is_some_and(|code| code.contains('\u{fffd}'))) {
        Some(line) => Err(format!("is not UTF-8 or UTF-16 text at line {}: save it as UTF-8", line + 1)),
        None => Ok(text),
    }
}

//! A run's record: `scenario.toml`, `blocks.csv`, `summary.json` and `report.html`.

mod fields;
mod read;

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use csiloop_channel_files::PartFile;
use csiloop_scenarios::Scenario;
use csiloop_service::BadInput;

use crate::report::{History, page};
use crate::{Claim, Draft, Row, Summary, Tally};
use read::read_rows;

const SCENARIO: &str = "scenario.toml";
const BLOCKS: &str = "blocks.csv";
const SUMMARY: &str = "summary.json";
const REPORT: &str = "report.html";

/// Text that a spreadsheet will not take for a formula: an apostrophe goes before what could start
/// one. It also goes before an apostrophe, so that it can always be taken off again.
pub fn spreadsheet_text(text: &str) -> String {
    let is_guarded = |first: char| first.is_whitespace() || "=+-@'".contains(first);
    if text.starts_with(is_guarded) { format!("'{text}") } else { text.to_owned() }
}

/// A record being written. No other can be started in its folder meanwhile.
pub struct Record {
    claim: Claim,
    scenario: Scenario,
    blocks: File,
    /// The bytes of whole blocks in the file.
    length: u64,
    tally: Tally,
    history: History,
}

impl Record {
    /// The file of an earlier record that is in this folder, if there is one.
    pub fn earlier_in(folder: &Path) -> Option<PathBuf> {
        [BLOCKS, SUMMARY, SCENARIO, REPORT]
            .into_iter()
            .map(|name| folder.join(name))
            .find(|path| path.symlink_metadata().is_ok())
    }

    /// Starts a record, in place of any finished one that is there.
    pub fn create(folder: &Path, scenario: &Scenario) -> anyhow::Result<Self> {
        Self::start(Claim::new(folder)?, scenario)
    }

    /// Starts a record. A folder that has one, or is about to get one, gives a [`BadInput`].
    pub fn create_new(folder: &Path, scenario: &Scenario) -> anyhow::Result<Self> {
        let claim = Claim::new(folder)?;
        match Self::earlier_in(folder) {
            Some(earlier) => {
                Err(BadInput::wrap(format!("{} is there already: give another --out", earlier.display())))
            }
            None => Self::start(claim, scenario),
        }
    }

    fn start(claim: Claim, scenario: &Scenario) -> anyhow::Result<Self> {
        let folder = claim.folder();
        write_whole(&folder.join(SCENARIO), &scenario.to_toml())?;
        for stale in [SUMMARY, REPORT].map(|name| folder.join(name)) {
            fs::remove_file(&stale)
                .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
                .with_context(|| format!("cannot replace {}", stale.display()))?;
        }
        let path = folder.join(BLOCKS);
        let blocks = File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        let mut record = Self {
            claim,
            scenario: scenario.clone(),
            blocks,
            length: 0,
            tally: Tally::default(),
            history: History::default(),
        };
        // The csv crate writes the header only along with a row.
        let with_header = encode(&[Row::default()], true)?;
        record.append(with_header.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default())?;
        Ok(record)
    }

    /// Writes one block's rows, at once and unbuffered.
    pub fn add(&mut self, rows: &[Row]) -> anyhow::Result<()> {
        self.append(&encode(rows, false)?)?;
        self.tally.add(rows);
        self.history.add(rows);
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        if let Err(error) = self.blocks.write_all(bytes) {
            // If even this fails, the reader drops the broken line.
            let _ = self.blocks.set_len(self.length);
            let folder = self.claim.folder().display();
            anyhow::bail!(
                "cannot write {folder}/{BLOCKS}: {error}. The blocks so far are kept: make room, and run `csiloop report {folder}`"
            );
        }
        self.length += bytes.len() as u64;
        Ok(())
    }

    /// Writes the summary and the report. The scenario is given the size that the run really had.
    pub fn finish(mut self) -> anyhow::Result<Summary> {
        let summary = self.tally.summary(&self.scenario.cell);
        if let (Some(last_block), Some(last_user)) = (self.history.last_block(), summary.per_user.last()) {
            self.scenario.run.blocks = Some(last_block + 1);
            self.scenario.run.users = Some(last_user.user as usize + 1);
            write_whole(&self.claim.folder().join(SCENARIO), &self.scenario.to_toml())?;
        }
        write_results(self.claim.folder(), &self.scenario, &summary, &self.history).map(|()| summary)
    }
}

/// Writes the summary and the report of a record again, from its scenario and its rows.
pub fn rebuild(folder: &Path) -> anyhow::Result<Summary> {
    let path = folder.join(BLOCKS);
    let file = File::open(&path).map_err(|error| {
        BadInput(format!("cannot read {}: {error}. Give a folder that --out wrote", path.display()))
    })?;
    let scenario = Scenario::load(&folder.join(SCENARIO)).map_err(BadInput::wrap)?;
    let (mut tally, mut history, mut block) = (Tally::default(), History::default(), Vec::<Row>::new());
    let mut add = |rows: &mut Vec<Row>| {
        tally.add(rows);
        history.add(rows);
        rows.clear();
    };
    read_rows(file, |mut row| {
        // The scenario decides, so that a record can be summed up with another warm-up.
        row.warm_up = row.block < scenario.cell.warm_up_blocks;
        if block.last().is_some_and(|last| last.block != row.block) {
            add(&mut block);
        }
        block.push(row);
    })
    .map_err(|problem| BadInput(format!("{}{problem}", path.display())))?;
    add(&mut block);
    let summary = tally.summary(&scenario.cell);
    PartFile::remove_abandoned(folder);
    write_results(folder, &scenario, &summary, &history).map(|()| summary)
}

fn write_results(
    folder: &Path,
    scenario: &Scenario,
    summary: &Summary,
    history: &History,
) -> anyhow::Result<()> {
    write_whole(&folder.join(SUMMARY), &(serde_json::to_string_pretty(summary)? + "\n"))?;
    write_whole(&folder.join(REPORT), &page(scenario, summary, history)?)
}

/// Either the new text is there, or the old file is.
fn write_whole(path: &Path, text: &str) -> anyhow::Result<()> {
    Draft::new(path, text)?.publish()
}

fn encode(rows: &[Row], header: bool) -> anyhow::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().has_headers(header).from_writer(Vec::new());
    for row in rows {
        let [trouble, simd, scheme] =
            [&row.trouble, &row.simd, &row.scheme].map(|text| text.as_deref().map(spreadsheet_text));
        writer.serialize(Row { name: spreadsheet_text(&row.name), trouble, simd, scheme, ..row.clone() })?;
    }
    Ok(writer.into_inner()?)
}

//! Finished runs, kept on disk so that none is computed twice.
//!
//! Each run is one JSON file in `runs/`. Its name is a digest of all that decides its result: the settings,
//! the seed, the channel file's contents and the program. So a run is found again exactly when it would give
//! the same result, whichever command asks for it.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Context;
use csiloop_channel_files::PartFile;
use csiloop_monitor::{Claim, Draft};
use csiloop_scenarios::Scenario;
use csiloop_service::{BadInput, Identity, Shutdown};
use ring::digest::{self, SHA256};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::go_on;

const RUNS: &str = "runs";

/// All that decides a run's result.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Inputs {
    version: String,
    /// Two builds of one version can differ, as they do while an estimator is being changed.
    program_sha256: Option<String>,
    seed: u64,
    settings: Value,
    channel_file_sha256: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    inputs: Inputs,
    result: T,
}

/// The runs in one folder. Threads can share it.
pub(crate) struct RunStore {
    folder: PathBuf,
    shutdown: Shutdown,
    program_sha256: Option<String>,
    file_digests: Mutex<HashMap<PathBuf, String>>,
    reused: AtomicUsize,
    computed: AtomicUsize,
}

impl RunStore {
    pub fn open(claim: &Claim, shutdown: &Shutdown) -> anyhow::Result<Self> {
        let folder = claim.folder().join(RUNS);
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create the folder {}", folder.display()))?;
        PartFile::remove_abandoned(&folder);
        let program = Identity::current().ok().and_then(|program| file_digest(&program.file, shutdown).ok());
        go_on(shutdown)?;
        Ok(Self {
            folder,
            shutdown: shutdown.clone(),
            program_sha256: program,
            file_digests: Mutex::default(),
            reused: AtomicUsize::new(0),
            computed: AtomicUsize::new(0),
        })
    }

    /// The result of a scenario: the stored one, or else that of `compute`, which is then stored.
    pub fn of_scenario<T: Serialize + DeserializeOwned>(
        &self,
        scenario: &Scenario,
        compute: impl FnOnce() -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.fetch(self.inputs_of(scenario)?, compute)
    }

    /// The stored result of a scenario, if there is one.
    pub fn find<T: DeserializeOwned>(&self, scenario: &Scenario) -> anyhow::Result<Option<T>> {
        let inputs = self.inputs_of(scenario)?;
        Ok(fs::read(self.path_of(&inputs)?).ok().and_then(|bytes| self.reuse(&bytes, &inputs)))
    }

    /// The same for work that reads no file.
    pub fn of_settings<T: Serialize + DeserializeOwned>(
        &self,
        seed: u64,
        settings: Value,
        compute: impl FnOnce() -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.fetch(self.inputs(seed, settings), compute)
    }

    /// How many results came from the store.
    pub fn reused(&self) -> usize {
        self.reused.load(Ordering::Relaxed)
    }

    /// Adds to the error that ended a command what is kept of its work.
    pub fn what_is_kept(&self, error: anyhow::Error, total: usize, unit: &str) -> anyhow::Error {
        let kept = self.reused() + self.computed.load(Ordering::Relaxed);
        if kept == 0 || error.is::<BadInput>() {
            return error;
        }
        anyhow::anyhow!(
            "{error:#}. {kept} of {total} {unit} are kept in {}, and the same command goes on from there",
            self.folder.display()
        )
    }

    fn inputs(&self, seed: u64, settings: Value) -> Inputs {
        let (version, program_sha256) = (env!("CARGO_PKG_VERSION").to_owned(), self.program_sha256.clone());
        Inputs { version, program_sha256, seed, settings, channel_file_sha256: None }
    }

    fn inputs_of(&self, scenario: &Scenario) -> anyhow::Result<Inputs> {
        let file = scenario.replay.channel_file.as_deref().map(|path| self.digest_of(path)).transpose()?;
        let inputs = self.inputs(scenario.cell.seed, json!({ "scenario": scenario.to_toml() }));
        Ok(Inputs { channel_file_sha256: file, ..inputs })
    }

    fn path_of(&self, inputs: &Inputs) -> anyhow::Result<PathBuf> {
        let name = hexadecimal(digest::digest(&SHA256, &serde_json::to_vec(inputs)?));
        Ok(self.folder.join(format!("{}-seed-{}.json", &name[..16], inputs.seed)))
    }

    fn reuse<T: DeserializeOwned>(&self, bytes: &[u8], inputs: &Inputs) -> Option<T> {
        let stored =
            serde_json::from_slice::<Stored<T>>(bytes).ok().filter(|stored| stored.inputs == *inputs)?;
        self.reused.fetch_add(1, Ordering::Relaxed);
        Some(stored.result)
    }

    fn digest_of(&self, path: &Path) -> anyhow::Result<String> {
        let mut digests = self.file_digests.lock().expect("no holder panics");
        if !digests.contains_key(path) {
            digests.insert(path.to_owned(), file_digest(path, &self.shutdown)?);
        }
        Ok(digests[path].clone())
    }

    fn fetch<T: Serialize + DeserializeOwned>(
        &self,
        inputs: Inputs,
        compute: impl FnOnce() -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let path = self.path_of(&inputs)?;
        if let Ok(bytes) = fs::read(&path) {
            match self.reuse(&bytes, &inputs) {
                Some(result) => return Ok(result),
                None => tracing::warn!(?path, "this run's file was changed, so it is computed again"),
            }
        }
        let stored = Stored { inputs, result: compute()? };
        Draft::new(&path, &(serde_json::to_string_pretty(&stored)? + "\n"))?.publish()?;
        self.computed.fetch_add(1, Ordering::Relaxed);
        Ok(stored.result)
    }
}

fn file_digest(path: &Path, shutdown: &Shutdown) -> anyhow::Result<String> {
    let unreadable = |error: io::Error| anyhow::anyhow!("cannot read {}: {error}", path.display());
    let mut file = File::open(path).map_err(unreadable)?;
    let (mut context, mut piece) = (digest::Context::new(&SHA256), vec![0; 1 << 20]);
    while let length @ 1.. = file.read(&mut piece).map_err(unreadable)? {
        go_on(shutdown)?;
        context.update(&piece[..length]);
    }
    Ok(hexadecimal(context.finish()))
}

fn hexadecimal(digest: digest::Digest) -> String {
    digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_build_or_a_damaged_file_is_computed_again() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = RunStore::open(&Claim::new(folder.path()).unwrap(), &Shutdown::new()).unwrap();
        let fetch = |store: &RunStore, fresh: u32| store.of_settings(1, json!({}), || Ok(fresh)).unwrap();
        assert_eq!([fetch(&store, 1), fetch(&store, 2)], [1, 1]);
        let file = fs::read_dir(&store.folder).unwrap().next().unwrap().unwrap().path();
        fs::write(file, "{").unwrap();
        assert_eq!([fetch(&store, 3), fetch(&store, 4)], [3, 3]);
        store.program_sha256.as_mut().unwrap().push('0');
        assert_eq!(fetch(&store, 5), 5);
    }
}

//! Things by name, for the whole process.

use std::sync::{Arc, Mutex, MutexGuard};

use crate::PartError;

pub(crate) struct Registry<Maker: ?Sized> {
    /// The setting that names them.
    setting: &'static str,
    makers: Mutex<Vec<(String, Arc<Maker>)>>,
}

/// `Angle_Delay` and `angle-delay` are one name.
fn canonical(name: &str) -> String {
    name.trim().to_lowercase().replace('_', "-")
}

impl<Maker: ?Sized> Registry<Maker> {
    pub fn new(
        setting: &'static str,
        built_in: impl IntoIterator<Item = (&'static str, Arc<Maker>)>,
    ) -> Self {
        let makers = built_in.into_iter().map(|(name, maker)| (name.to_owned(), maker)).collect();
        Self { setting, makers: Mutex::new(makers) }
    }

    fn makers(&self) -> MutexGuard<'_, Vec<(String, Arc<Maker>)>> {
        self.makers.lock().expect("no holder panics")
    }

    pub fn add(&self, name: &str, maker: Arc<Maker>) -> Result<(), PartError> {
        let (name, mut makers) = (canonical(name), self.makers());
        if !(1..=64).contains(&name.len()) || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') {
            return Err(PartError(format!("{name:?} is no name: use up to 64 letters, digits and dashes")));
        } else if makers.iter().any(|(known, _)| *known == name) {
            return Err(PartError(format!(
                "the {} `{name}` is registered already: choose another name",
                self.setting
            )));
        }
        makers.push((name, maker));
        Ok(())
    }

    pub fn names(&self) -> Vec<String> {
        self.makers().iter().map(|(name, _)| name.clone()).collect()
    }

    /// With the name as it was registered.
    pub fn find(&self, name: &str) -> Option<(String, Arc<Maker>)> {
        self.makers().iter().find(|(known, _)| *known == canonical(name)).cloned()
    }

    /// The same, unless this thread has a `local` one of that name.
    pub fn get(
        &self,
        name: &str,
        local: Option<(String, Arc<Maker>)>,
    ) -> Result<(String, Arc<Maker>), PartError> {
        local.or_else(|| self.find(name)).ok_or_else(|| {
            let (setting, names) = (self.setting, self.names().join(", "));
            let keywords = if setting == "feedback_scheme" { "encoder and decoder" } else { setting };
            PartError(format!(
                "{setting} cannot be `{}`: use one of {names}. A run that had a plug-in needs its Python class again: \
                 give it to csiloop.run as {keywords}",
                name.escape_debug()
            ))
        })
    }
}

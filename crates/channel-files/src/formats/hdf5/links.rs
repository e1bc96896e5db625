//! Soft and external links, which `hdf5-pure` passes over. At a soft one it gives up on a group of the older kind.
//!
//! The library reads through [`Linked`], which hides the links and notes them. The structures are those of the
//! HDF5 File Format Specification: III.B and III.C (symbol tables), III.D (local heaps) and IV.A.2.g (link messages).

use std::fs::File;
use std::sync::{Arc, Mutex, PoisonError};

use hdf5_pure::{FormatError, ReadSeekSource, Source};

/// Of a symbol table node, and of each entry in it, with the usual offsets of 8 bytes.
const NODE_HEADER: usize = 8;
const ENTRY: usize = 40;
/// An entry's cache type.
const SOFT_LINK: [u8; 4] = 2u32.to_le_bytes();
/// Later ones are hidden, and not followed.
const MAX_LINKS: usize = 1 << 16;

/// Where a link leads.
#[derive(Clone, PartialEq)]
pub(super) struct Target {
    /// `None` within the same file.
    pub file: Option<String>,
    pub path: String,
}

#[derive(Default)]
struct Seen {
    /// A group's heap is read as a header, and then as the names.
    names_come_next: bool,
    names: Vec<u8>,
    links: Vec<(String, Target)>,
}

/// The names and targets of the links that the library has come across.
#[derive(Clone, Default)]
pub(super) struct Links(Arc<Mutex<Seen>>);

impl Links {
    /// Those since the last call.
    pub fn take(&self) -> Vec<(String, Target)> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).links)
    }
}

pub(super) struct Linked {
    pub file: ReadSeekSource<File>,
    pub links: Links,
}

impl Source for Linked {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> Result<(), FormatError> {
        self.file.read_at(offset, bytes)
    }

    fn read_metadata_at(&self, offset: u64, length: usize) -> Result<Vec<u8>, FormatError> {
        let mut bytes = self.file.read_metadata_at(offset, length)?;
        let mut seen = self.links.0.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut seen.names_come_next, bytes.starts_with(b"HEAP")) {
            seen.names.clone_from(&bytes);
        } else if bytes.starts_with(b"SNOD") {
            seen.hide_links(&mut bytes);
        } else {
            let room = MAX_LINKS.saturating_sub(seen.links.len());
            seen.links.extend((0..bytes.len()).filter_map(|at| link_message(&bytes[at..])).take(room));
        }
        Ok(bytes)
    }
}

impl Seen {
    fn hide_links(&mut self, node: &mut [u8]) {
        let Some((header, entries)) = node.split_first_chunk_mut::<NODE_HEADER>() else { return };
        if entries.len() != ENTRY * usize::from(u16::from_le_bytes([header[6], header[7]])) {
            return;
        }
        let (entries, mut kept) = (entries.as_chunks_mut::<ENTRY>().0, 0);
        for index in 0..entries.len() {
            let entry = entries[index];
            if entry[16..20] != SOFT_LINK {
                entries[kept] = entry;
                kept += 1;
            } else if self.links.len() < MAX_LINKS {
                let target = self.name_at(&entry[24..28]).map(|path| Target { file: None, path });
                self.links.extend(self.name_at(&entry[..4]).zip(target));
            }
        }
        header[6..].copy_from_slice(&(kept as u16).to_le_bytes());
    }

    fn name_at(&self, offset: &[u8]) -> Option<String> {
        let rest = self.names.get(u32::from_le_bytes(offset.try_into().ok()?) as usize..)?;
        Some(std::ffi::CStr::from_bytes_until_nul(&rest[..rest.len().min(1024)]).ok()?.to_str().ok()?.into())
    }
}

/// The name and target of a link in a group of the newer kind, if its message starts here. Other bytes
/// may look like one by chance, but then lead to no array.
fn link_message(bytes: &[u8]) -> Option<(String, Target)> {
    const SOFT: u8 = 1;
    const EXTERNAL: u8 = 64;
    const HAS_ORDER: u8 = 4;
    const HAS_TYPE: u8 = 8;
    const HAS_CHARSET: u8 = 16;
    let [1, flags, kind @ (SOFT | EXTERNAL), rest @ ..] = bytes else { return None };
    if flags & !(HAS_ORDER | HAS_CHARSET) != HAS_TYPE {
        return None;
    }
    let skipped = 8 * usize::from(flags & HAS_ORDER != 0) + usize::from(flags & HAS_CHARSET != 0);
    let (length, rest) = rest.get(skipped..)?.split_first()?;
    let (name, rest) = rest.split_at_checked(usize::from(*length))?;
    let (length, rest) = rest.split_first_chunk()?;
    let target = rest.get(..usize::from(u16::from_le_bytes(*length))).filter(|target| target.len() < 8192)?;
    let target = if *kind == SOFT {
        Target { file: None, path: str::from_utf8(target).ok().filter(|path| path.len() < 1024)?.into() }
    } else {
        // A version of 0, and then two strings that each end in a zero.
        let text = String::from_utf8_lossy(target.strip_prefix(&[0])?.strip_suffix(&[0])?);
        let (file, path) =
            text.split_once('\0').filter(|(file, path)| !file.is_empty() && !path.contains('\0'))?;
        Target { file: Some(file.into()), path: path.into() }
    };
    Some((str::from_utf8(name).ok()?.into(), target))
}

/// The path that `name` stands for, given each link's own path and its target.
pub(super) fn follow(name: &str, links: &[(String, String)]) -> String {
    let mut path = name.trim().trim_start_matches('/').to_owned();
    // HDF5's own limit on a chain of links.
    for _ in 0..16 {
        let next = links.iter().find_map(|(link, target)| {
            let rest =
                path.strip_prefix(link.as_str()).filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
            let group = &link[..link.rfind('/').map_or(0, |slash| slash + 1)];
            Some(match target.strip_prefix('/') {
                Some(absolute) => format!("{absolute}{rest}"),
                None => format!("{group}{}{rest}", target.trim_start_matches("./")),
            })
        });
        let Some(next) = next else { break };
        path = next;
    }
    path
}

//! HDF5, and MAT v7.3, which is HDF5 with each array's axes reversed. Only this folder knows the
//! `hdf5-pure` crate.

mod links;
mod types;
mod unread;

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hdf5_pure::{Dataset, Datatype, Error, File, Group, Object, ReadSeekSource};

use super::listing::{Entry, Listing, check_cells};
use super::{Format, Found, MAX_DEPTH, Wanted, check_unpacked_size};
use crate::error::{Problem, Result, printable, refuse};
use crate::stored::{Bytes, Decoded, Part, byte_count};
use links::{Linked, Links, Target};
use unread::{Cause, Unread};

pub(super) const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

struct Place {
    dataset: Dataset,
    real: Part,
    imaginary: Option<Part>,
}

/// HDF5 is a large format, and the library's handling of damaged files is not ours to vouch for.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| refuse!("the HDF5 structure is damaged; copy or export the file again"))
}

pub(super) fn find(file: fs::File, format: Format, wanted: &Wanted) -> Result<Found> {
    guarded(|| {
        let (present, seen) = (file.metadata()?.len(), Links::default());
        let source = Linked { file: ReadSeekSource::new(file).map_err(Error::from)?, links: seen.clone() };
        let file = File::from_source(source)?;
        let declared = file.superblock().eof_address;
        if present < declared {
            refuse!(
                "the file is truncated: it ends at byte {present}, and its header says {declared}; copy or export \
                 it again"
            );
        }
        let matlab = format.is_matlab();
        let search = |enters_cells: bool| {
            let listing = Listing::new(wanted.variable);
            let (seen, links, unread) = (seen.clone(), Vec::new(), Vec::new());
            let mut walk = Walk { matlab, enters_cells, listing, seen, links, unread, cells: 0 };
            walk.group(&file.root(), "", 0).map(|()| walk)
        };
        // Cells are slow to walk, and mostly hold something else if the channels lie outside them.
        let mut walk = search(false)?;
        let could_be_channels =
            |entry: &Entry<Place>| entry.is_array() && (entry.complex || entry.shape.len() > 2);
        let is_settled = match wanted.variable {
            Some(name) => walk.listing.has(name),
            None => walk.listing.entries.iter().any(could_be_channels),
        };
        if matlab && !is_settled {
            walk = search(true)?;
        }
        let follow =
            |name: &str| if walk.listing.has(name) { name.into() } else { links::follow(name, &walk.links) };
        let followed =
            wanted.variable.map(|names| names.split(',').map(follow).collect::<Vec<_>>().join(","));
        unread::check(&walk.unread, followed.as_deref(), |name| walk.listing.has(name))?;
        let wanted = Wanted { variable: followed.as_deref(), ..*wanted };
        Found::among(walk.listing.entries, format, &wanted, move |entries| {
            guarded(|| entries.into_iter().map(|entry| load(entry, matlab)).collect())
        })
    })
}

fn load(entry: Entry<Place>, column_major: bool) -> Result<Decoded> {
    let Entry { name, shape, place: Place { dataset, real, imaginary }, .. } = entry;
    let needed = byte_count(&shape, real.step)?;
    if let Some(chunk) = dataset.chunk_shape()? {
        check_unpacked_size(&name, byte_count(&lengths(chunk), real.step)?)?;
    }
    let bytes = dataset.read_raw()?;
    if bytes.len() as u64 != needed {
        refuse!("`{}` holds {} bytes, and its shape {shape:?} needs {needed}", printable(&name), bytes.len());
    }
    Ok(Decoded { shape, column_major, bytes: Bytes::Memory(bytes), real, imaginary })
}

/// A search of the file for numeric arrays.
struct Walk<'a> {
    matlab: bool,
    enters_cells: bool,
    listing: Listing<'a, Place>,
    seen: Links,
    /// The path of each soft link, and its target.
    links: Vec<(String, String)>,
    unread: Vec<Unread>,
    /// How many cells the walk is inside.
    cells: usize,
}

impl Walk<'_> {
    /// `path` is empty for the root.
    fn group(&mut self, group: &Group, path: &str, depth: usize) -> Result<()> {
        let separator = if path.is_empty() {
            ""
        } else if self.matlab {
            "."
        } else {
            "/"
        };
        self.seen.take();
        let datasets = group.iter_datasets()?;
        for (name, target) in self.seen.take() {
            self.listing.visit(false)?;
            self.link(format!("{path}{separator}{name}"), target);
        }
        for (name, dataset) in datasets {
            self.dataset(dataset, path, &format!("{separator}{name}"), depth)?;
        }
        for (name, inner) in group.iter_groups()? {
            self.listing.visit(self.cells > 0)?;
            // `#refs#` and `#subsystem#` hold the nameless contents of cells and objects.
            if depth < MAX_DEPTH && !(self.matlab && name.starts_with('#')) {
                self.group(&inner, &format!("{path}{separator}{name}"), depth + 1)?;
            }
        }
        Ok(())
    }

    fn link(&mut self, name: String, target: Target) {
        if target.file.is_none() {
            return self.links.push((name, target.path));
        }
        // To list a group, the library reads the headers of the groups in it. So their links were seen once before.
        let leaf = |name: &str| name.rsplit('/').next().map(str::to_owned);
        self.unread.retain(|earlier| {
            !matches!(&earlier.cause, Cause::ExternalLink(same) if *same == target && leaf(&earlier.name) == leaf(&name))
        });
        self.unread.push(Unread { name, cause: Cause::ExternalLink(target) });
    }

    /// Its name is `owner` and then `field`.
    fn dataset(&mut self, dataset: Dataset, owner: &str, field: &str, depth: usize) -> Result<()> {
        self.listing.visit(self.cells > 0)?;
        let datatype = dataset.datatype()?;
        if self.enters_cells && matches!(datatype, Datatype::Reference { .. }) {
            return if depth < MAX_DEPTH { self.cells(&dataset, owner, field, depth) } else { Ok(()) };
        }
        let Some((real, imaginary)) = types::parts(&datatype) else {
            let holds_numbers =
                matches!(datatype, Datatype::FloatingPoint { .. } | Datatype::Compound { .. });
            if holds_numbers && dataset.shape()?.iter().filter(|&&length| length > 1).count() >= 2 {
                self.unread.push(Unread { name: format!("{owner}{field}"), cause: Cause::Type });
            }
            return Ok(());
        };
        let mut shape = lengths(dataset.shape()?);
        if self.matlab {
            if !is_matlab_number(&dataset)? {
                return Ok(());
            }
            shape.reverse();
        }
        let (bytes, complex) = (byte_count(&shape, real.step).unwrap_or(u64::MAX), imaginary.is_some());
        let place = Place { dataset, real, imaginary };
        self.listing.add(Entry { name: format!("{owner}{field}"), shape, complex, bytes, place });
        Ok(())
    }

    /// A cell array refers to its cells. So does each field of a struct array, which has no class of its own.
    fn cells(&mut self, references: &Dataset, owner: &str, field: &str, depth: usize) -> Result<()> {
        check_cells(byte_count(&lengths(references.shape()?), 1)?)?;
        let is_cell = references.attrs()?.contains_key("MATLAB_class");
        self.cells += 1;
        for (object, number) in references.dereference()?.into_iter().zip(1..) {
            let name = if is_cell {
                format!("{owner}{field}{{{number}}}")
            } else {
                format!("{owner}({number}){field}")
            };
            match object {
                Object::Dataset(dataset) => self.dataset(*dataset, &name, "", depth + 1)?,
                Object::Group(group) => {
                    self.listing.visit(true).and_then(|()| self.group(&group, &name, depth + 1))?
                }
                _ => {}
            }
        }
        self.cells -= 1;
        Ok(())
    }
}

fn lengths(lengths: Vec<u64>) -> Vec<usize> {
    lengths.into_iter().map(|length| usize::try_from(length).unwrap_or(usize::MAX)).collect()
}

/// MATLAB stores text, logicals, objects and the shapes of empty arrays as integers too.
fn is_matlab_number(dataset: &Dataset) -> Result<bool> {
    let attributes = dataset.attrs()?;
    let class = attributes.get("MATLAB_class").and_then(|class| class.as_str()).unwrap_or("double");
    let numeric = matches!(class, "double" | "single") || class.trim_start_matches('u').starts_with("int");
    Ok(numeric && !attributes.contains_key("MATLAB_empty"))
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => Self::from(error).decoding("the HDF5 structure"),
            other => Self::Input(format!(
                "the HDF5 file is truncated, damaged, or uses a feature that is not read ({}); export it again, \
                 with gzip or no compression, and without libver=\"latest\"",
                printable(&other.to_string())
            )),
        }
    }
}

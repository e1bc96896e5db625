//! NumPy's `.npy`, versions 1 to 3: a Python dictionary as text, then the raw values.
//!
//! The three keys are picked out directly. A general parser of Python literals would recurse on
//! whatever a damaged header holds.

use std::fs::File;
use std::io::Read;
use std::sync::Mutex;

use super::names::are_parts;
use crate::error::{Problem, Result, printable, refuse};
use crate::scalar::{Kind, Scalar};
use crate::stored::{Bytes, Decoded, Part, byte_count};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 16;

pub(super) struct Header {
    pub shape: Vec<usize>,
    /// NumPy's name for the type, such as `<c8`, or the list of a record's fields.
    descr: String,
    fortran_order: bool,
    /// Where the values start.
    length: u64,
}

pub(super) fn open(mut file: File) -> Result<Decoded> {
    let header = Header::read(&mut file).map_err(|problem| problem.decoding("the .npy header"))?;
    let (needed, present) = (header.length + header.data_bytes()?, file.metadata()?.len());
    if present < needed {
        refuse!(
            "the file is truncated: it ends at byte {present}, and the shape {:?} needs {needed}; copy or \
             export it again",
            header.shape
        );
    }
    if present > needed {
        refuse!(
            "{} bytes follow the array {:?}, which ends at byte {needed}; if numpy.save was called several \
             times on this file, stack the arrays and save them once",
            present - needed,
            header.shape
        );
    }
    let start = header.length;
    header.describe(Bytes::File(Mutex::new(file)), start)
}

impl Header {
    pub fn read(reader: &mut impl Read) -> Result<Self> {
        let mut start = [0; 8];
        reader.read_exact(&mut start)?;
        let size_bytes = match start.strip_prefix(MAGIC) {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            _ => refuse!("\"{}\" does not start a .npy array of version 1 to 3", start.escape_ascii()),
        };
        let mut size = [0; 4];
        reader.read_exact(&mut size[..size_bytes])?;
        let size = u32::from_le_bytes(size) as usize;
        if size > MAX_HEADER_BYTES {
            refuse!("the .npy header claims {size} bytes, and the limit is {MAX_HEADER_BYTES}");
        }
        let mut text = vec![0; size];
        reader.read_exact(&mut text)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'");
        Self::parse(&text, (start.len() + size_bytes + size) as u64).ok_or_else(|| {
            Problem::Input(format!("the .npy header is damaged: {}; export it again", printable(text.trim())))
        })
    }

    fn parse(text: &str, length: u64) -> Option<Self> {
        let value = |key| Some(text.rsplit_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
        let descr = match value("'descr'")? {
            fields if fields.starts_with('[') => &fields[..=fields.find(']')?],
            quoted => quoted.strip_prefix('\'')?.split_once('\'')?.0,
        };
        let fortran_order = match value("'fortran_order'")? {
            rest if rest.starts_with("True") => true,
            rest if rest.starts_with("False") => false,
            _ => return None,
        };
        let lengths = value("'shape'")?.strip_prefix('(')?.split_once(')')?.0.trim().split_terminator(',');
        // Python 2 wrote long integers as `64L`.
        let shape = lengths.map(|length| length.trim().trim_end_matches('L').parse().ok());
        Some(Self { shape: shape.collect::<Option<_>>()?, descr: descr.into(), fortran_order, length })
    }

    /// A record counts, so that another array is never read in its place unasked.
    pub fn is_numeric(&self) -> bool {
        matches!(
            self.descr.as_bytes(),
            [b'<' | b'>' | b'|' | b'=', b'c' | b'f' | b'i' | b'u', ..] | [b'[', ..]
        )
    }

    pub fn is_complex(&self) -> bool {
        self.element().is_ok_and(|(_, imaginary)| imaginary.is_some())
    }

    /// Where the real part and any imaginary part lie within a value.
    fn element(&self) -> Result<(Part, Option<Part>)> {
        if self.descr.starts_with('[') {
            let Some((real, imaginary)) = record(&self.descr) else {
                refuse!(
                    "the array holds records with the fields {}; make one complex array of them, as in x['a'] + 1j * \
                     x['b'], or save the field that holds the channel",
                    printable(&self.descr)
                )
            };
            return Ok((real, Some(imaginary)));
        }
        match number(&self.descr) {
            Some((scalar, parts)) => {
                let real = Part { scalar, start: 0, step: scalar.bytes() * parts };
                Ok((real, (parts == 2).then_some(Part { start: scalar.bytes() as u64, ..real })))
            }
            None if self.descr == "|O" => {
                refuse!("the array holds pickled Python objects; save the complex array itself")
            }
            None => refuse!(
                "the array's type is {}; convert it with .astype(numpy.complex64)",
                printable(&self.descr)
            ),
        }
    }

    pub fn data_bytes(&self) -> Result<u64> {
        byte_count(&self.shape, self.element()?.0.step)
    }

    /// The array whose values lie in `bytes` from `start` on.
    pub fn describe(self, bytes: Bytes, start: u64) -> Result<Decoded> {
        let (real, imaginary) = self.element()?;
        let placed = |part: Part| Part { start: start + part.start, ..part };
        let (real, imaginary) = (placed(real), imaginary.map(placed));
        Ok(Decoded { shape: self.shape, column_major: self.fortran_order, bytes, real, imaginary })
    }
}

/// The type of each part of a number such as `<c8`, and how many parts it has.
fn number(descr: &str) -> Option<(Scalar, usize)> {
    let (kind, parts) = match descr.strip_prefix(['<', '>', '|', '='])?.get(..1)? {
        "c" => (Kind::Float, 2),
        "f" => (Kind::Float, 1),
        "i" => (Kind::Signed, 1),
        "u" => (Kind::Unsigned, 1),
        _ => return None,
    };
    let bytes = descr[2..].parse::<usize>().ok().filter(|bytes| bytes % parts == 0)?;
    Some((Scalar::new(kind, bytes / parts, descr.starts_with('>'))?, parts))
}

/// The parts of a record such as `[('real', '<f4'), ('imag', '<f4')]`, which h5py gives for MATLAB's complex numbers.
fn record(descr: &str) -> Option<(Part, Part)> {
    let compact = descr.replace(' ', "");
    let ["[(", first, ",", first_type, "),(", second, ",", second_type, ")]"] =
        compact.split('\'').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let ((one, 1), (other, 1)) = (number(first_type)?, number(second_type)?) else { return None };
    let step = one.bytes() + other.bytes();
    let (one, other) =
        (Part { scalar: one, start: 0, step }, Part { scalar: other, start: one.bytes() as u64, step });
    if are_parts(first, second) {
        Some((one, other))
    } else {
        are_parts(second, first).then_some((other, one))
    }
}

/// The header of a little-endian complex64 array in C order.
pub(crate) fn header(shape: &[usize]) -> Vec<u8> {
    let lengths: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let dictionary = format!("{{'descr': '<c8', 'fortran_order': False, 'shape': ({lengths}), }}");
    // The format asks that the values start at a multiple of 64 bytes.
    let before = MAGIC.len() + 4;
    let width = (before + dictionary.len() + 1).next_multiple_of(64) - before - 1;
    let text = format!("{dictionary:width$}\n");
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}

//! What a file holds that could be the channels, and cannot be read. No other array is taken in its place unasked.

use super::links::Target;
use crate::error::{Result, printable, refuse};
use crate::formats::names::{delays_name, plain};

pub(super) enum Cause {
    /// It is not followed, so that a result depends only on the file that was named.
    ExternalLink(Target),
    /// A kind of number, or a record, that has no reader.
    Type,
}

pub(super) struct Unread {
    pub name: String,
    pub cause: Cause,
}

/// Refuses a file in which `variable`, or the search for its only array, could mean one of `unread`.
/// `has` says whether a readable array has a name.
pub(super) fn check(unread: &[Unread], variable: Option<&str>, has: impl Fn(&str) -> bool) -> Result<()> {
    let is_meant = |own: &str, name: &str| {
        let is_within =
            |inner: &str, outer: &str| inner.strip_prefix(outer).is_some_and(|rest| rest.starts_with('.'));
        let are_its_delays = delays_name(name).is_some_and(|delays| delays == own.to_lowercase());
        are_its_delays || !has(name) && (own == name || is_within(own, name) || is_within(name, own))
    };
    for Unread { name, cause } in unread {
        let own = plain(name);
        let meant = variable.map(|names| names.split(',').map(plain).find(|name| is_meant(&own, name)));
        let otherwise = match meant {
            Some(None) => continue,
            Some(Some(_)) => "",
            None => ". If the channels are another array of this file, name that with --variable",
        };
        let name = printable(name);
        let Cause::ExternalLink(Target { file, path }) = cause else {
            refuse!(
                "`{name}` has a type that is not read; save it as complex numbers of 32-bit or 64-bit floats{otherwise}"
            )
        };
        let beyond = meant.flatten().and_then(|name| Some(name.strip_prefix(&own)?.replace('.', "/")));
        refuse!(
            "`{name}` is an external link, which is not followed; give the file `{}` itself, with --variable {}{otherwise}",
            printable(file.as_deref().unwrap_or_default()),
            printable(&(path.trim_end_matches('/').to_owned() + &beyond.unwrap_or_default()))
        )
    }
    Ok(())
}

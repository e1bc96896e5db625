//! What an array's name says about it.

/// How real and imaginary parts are marked, at the start or the end of a name.
const PARTS: [(&str, &str); 7] = [
    ("real", "imag"),
    ("real", "imaginary"),
    ("real", "img"),
    ("real", "im"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
];
/// The gains of paths and their delays, as Sionna and QuaDRiGa call them.
const PATHS: [(&str, &str); 2] = [("a", "tau"), ("coeff", "delay")];

/// MATLAB writes the path to a field with dots, and HDF5 with slashes.
pub(super) fn plain(name: &str) -> String {
    name.trim().trim_start_matches('/').replace('/', ".")
}

/// The path up to the last field, and that field, in lower case.
fn split(name: &str) -> (String, String) {
    let mut path = plain(name).to_lowercase();
    let field = path.split_off(path.rfind('.').map_or(0, |dot| dot + 1));
    (path, field)
}

/// For `user{3}.H` or `user(3).H`, the name of all its like, `user{:}.H`, and its number.
pub(super) fn in_cell(name: &str) -> Option<(String, usize)> {
    let close = name.rfind(['}', ')'])?;
    let open = name[..close].rfind(['{', '('])?;
    Some((format!("{}:{}", &name[..=open], &name[close..]), name[open + 1..close].parse().ok()?))
}

/// Whether two fields of a record are its real and its imaginary part.
pub(super) fn are_parts(real: &str, imaginary: &str) -> bool {
    imaginary_names(real).iter().any(|(name, _)| *name == imaginary.to_lowercase())
}

/// If this names real parts: what the imaginary parts could be called, and the whole. All in lower case.
pub(super) fn imaginary_names(name: &str) -> Vec<(String, String)> {
    marked(name, PARTS.into_iter())
}

fn marked<'a>(name: &str, marks: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<(String, String)> {
    let (path, field) = split(name);
    // `H_real{:}` is marked before its index.
    let (field, index) = field.split_at(field.find(['{', '(']).unwrap_or(field.len()));
    let whole = |rest: &str| format!("{path}{}", rest.trim_matches('_')).trim_end_matches('.').to_owned();
    let mut names = Vec::new();
    for (mark, other) in marks {
        // One letter is a mark in `Hr` and `H_r`, and not in `power`.
        let stands_out = |rest: &&str| mark.len() > 1 || rest.len() <= 1 || rest.trim_matches('_') != *rest;
        let (before, after) = (field.strip_suffix(mark), field.strip_prefix(mark));
        names.extend(
            before.filter(stands_out).map(|rest| (format!("{path}{rest}{other}{index}"), whole(rest))),
        );
        names.extend(
            after.filter(stands_out).map(|rest| (format!("{path}{other}{rest}{index}"), whole(rest))),
        );
    }
    names
}

/// If this names the gains of paths: what their delays are called, in lower case.
pub(super) fn delays_name(name: &str) -> Option<String> {
    let (path, field) = split(name);
    let (field, index) = field.split_at(field.find(['{', '(']).unwrap_or(field.len()));
    PATHS.iter().find(|(gains, _)| *gains == field).map(|(_, delays)| format!("{path}{delays}{index}"))
}

/// Whether a real vector of this name could be a part of a channel.
pub(super) fn may_hold_channels(name: &str) -> bool {
    let (field, either) = (split(name).1, PARTS.into_iter().flat_map(|(re, im)| [(re, im), (im, re)]));
    field == "channel" || PATHS.iter().any(|(_, delays)| *delays == field) || !marked(name, either).is_empty()
}

//! What the base station tells the UE with each burst: the state that it has, and the cell's load.
//!
//! | revision | before the first report | later |
//! |---|---|---|
//! | 0 | nothing | 32 bits of the state's hash |
//! | 1 | the load in one byte, if it is told | 3 bits of load, 4 of the report's number, and 9 of the hash |
//!
//! The first field has the lowest bits, and bytes are little-endian.

use super::plan::Plan;
use crate::Load;

/// The users that are served at once, by their code. Code 0 tells nothing.
const USERS: [usize; 8] = [0, 1, 2, 3, 4, 6, 8, 16];
const LOAD_BITS: u32 = 3;
/// No two of 16 reports in a row have the same tag, so a lost one cannot be taken for its base.
const NUMBER_BITS: u32 = 4;
const HASH_BITS: u32 = 9;

/// Names a state.
#[derive(Clone, Copy, PartialEq)]
pub struct Tag(u32);

impl Tag {
    pub fn new(plan: &Plan, block: u64, hash: u32) -> Self {
        let number = (block / plan.report_period % (1 << NUMBER_BITS)) as u32;
        Self(if plan.revision == 0 { hash } else { hash >> (32 - HASH_BITS) << NUMBER_BITS | number })
    }
}

#[derive(Clone, Copy, Default)]
pub struct Control {
    /// Of the decoder's latest state, if it has one.
    pub tag: Option<Tag>,
    /// The users that the cell serves at once, if it tells. They are rounded up on the way.
    pub users: Option<usize>,
}

impl Control {
    /// A UE that cannot send a second combination has no use for the load.
    pub fn new(plan: &Plan, tag: Option<Tag>, load: Option<Load>) -> Self {
        Self {
            tag,
            users: load.filter(|_| plan.max_rank > 1).map(|load| load.users.min(load.streams).max(1)),
        }
    }

    pub fn to_bytes(self, plan: &Plan) -> Vec<u8> {
        let code = |users| USERS.iter().position(|&most| users <= most).unwrap_or(USERS.len() - 1) as u8;
        match (plan.revision, self.tag, self.users.map(code)) {
            (0, Some(Tag(tag)), _) => tag.to_le_bytes().to_vec(),
            (0, None, _) => Vec::new(),
            (_, Some(Tag(tag)), load) => {
                ((tag as u16) << LOAD_BITS | u16::from(load.unwrap_or(0))).to_le_bytes().to_vec()
            }
            (_, None, load) => Vec::from_iter(load),
        }
    }

    /// Any bytes are some control.
    pub fn from_bytes(plan: &Plan, bytes: &[u8]) -> Self {
        let users = |byte: u8| Some(USERS[usize::from(byte) % USERS.len()]).filter(|&users| users > 0);
        match (plan.revision, bytes) {
            (0, &[a, b, c, d]) => Self { tag: Some(Tag(u32::from_le_bytes([a, b, c, d]))), users: None },
            (1.., &[load]) => Self { tag: None, users: users(load) },
            (1.., &[low, high]) => Self {
                tag: Some(Tag((u16::from_le_bytes([low, high]) >> LOAD_BITS).into())),
                users: users(low),
            },
            _ => Self::default(),
        }
    }
}

//! The arrays that hold a file's users: one, or one for each cell, or one for each file of a folder.

use std::path::Path;

use csiloop_phy::Complex32;

use crate::error::{Problem, Result, printable, refuse};
use crate::formats::{Arrays, Wanted};
use crate::layout::{Holder, Layout, Request, Role};
use crate::loading::{Origin, load};
use crate::paths::Delays;
use crate::tiles::{Budget, Tiles};

/// Each user costs a few words of memory.
const MAX_USERS: usize = 1 << 22;
/// One channel takes at most 16 MiB.
pub(crate) const MAX_CHANNEL_VALUES: usize = 1 << 21;

pub(crate) struct Member {
    /// Of its file in the folder, or of its cell.
    name: Option<String>,
    first_user: usize,
    pub tiles: Tiles,
    pub delays: Option<Delays>,
}

/// At least one. They agree in their blocks, subcarriers and antennas.
pub(crate) struct Members {
    pub all: Vec<Member>,
    pub users: usize,
    pub origin: Origin,
}

impl Member {
    /// The values of one of the file's users, as they are stored.
    pub fn values(&self, user: usize, block: usize) -> Result<Vec<Complex32>> {
        self.tiles.values(self.own(user), block)
    }

    /// Its own number for one of the file's users.
    pub fn own(&self, user: usize) -> usize {
        user - self.first_user
    }

    pub fn is_whole_file(&self) -> bool {
        self.name.is_none()
    }

    pub fn blame(&self, problem: Problem) -> Problem {
        blame(self.name.as_deref(), problem)
    }
}

fn blame(name: Option<&str>, problem: Problem) -> Problem {
    match name {
        Some(name) => problem.within(name),
        None => problem,
    }
}

impl Members {
    pub fn open(path: &Path, wanted: &Wanted, request: &Request) -> Result<Self> {
        let (origin, arrays) = load(path, wanted)?;
        let any_complex = arrays.iter().any(|(_, arrays)| arrays.values.is_complex());
        let budget = Budget::STANDARD.shared_by(arrays.len());
        let mut members = Self { all: Vec::with_capacity(arrays.len()), users: 0, origin };
        for (format, Arrays { name, mut values, delays }) in arrays {
            let holder =
                Holder { format, is_member: name.is_some(), any_complex, has_delays: delays.is_some() };
            let read = || {
                let layout = request.apply(&mut values, holder)?;
                members.check(&layout, holder.has_delays)?;
                Ok((delays.map(|delays| Delays::new(delays, &layout, format)).transpose()?, layout))
            };
            let (delays, layout) = read().map_err(|problem| blame(name.as_deref(), problem))?;
            let first_user = members.users;
            members.users += layout.length(Role::User);
            members.all.push(Member { name, first_user, tiles: Tiles::new(values, layout, budget), delays });
        }
        Ok(members)
    }

    /// Checks the next member against the limits, and against the first.
    fn check(&self, layout: &Layout, has_delays: bool) -> Result<()> {
        let reading =
            |layout: &Layout| format!("the shape {:?}, read as {},", layout.shape, layout.axes_flag());
        let [users, _, subcarriers, antennas] = Role::PLAIN.map(|role| layout.length(role));
        if self.users + users > MAX_USERS {
            let users = self.users + users;
            refuse!(
                "{} makes {users} users, and the limit is {MAX_USERS}; check --axes or --layout",
                reading(layout)
            );
        }
        if subcarriers * antennas > MAX_CHANNEL_VALUES {
            refuse!(
                "{} has {subcarriers} subcarriers × {antennas} antennas, and the limit is {MAX_CHANNEL_VALUES} in \
                 all; check --axes or --layout, or export only the pilot subcarriers",
                reading(layout)
            );
        }
        // Users need not have equally many paths.
        let sizes = |layout: &Layout, has_delays: bool| {
            (layout.length(Role::Block), (!has_delays).then(|| layout.length(Role::Subcarrier)), layout.array)
        };
        match self.all.first() {
            Some(first)
                if sizes(&first.tiles.layout, first.delays.is_some()) != sizes(layout, has_delays) =>
            {
                refuse!(
                    "{} does not go with {:?} in `{}`; all need the same blocks, subcarriers and antennas",
                    reading(layout),
                    first.tiles.layout.shape,
                    printable(first.name.as_deref().unwrap_or_default())
                )
            }
            _ => Ok(()),
        }
    }

    pub fn first(&self) -> &Member {
        &self.all[0]
    }

    /// The one that holds this user.
    pub fn of(&self, user: usize) -> &Member {
        &self.all[self.all.partition_point(|member| member.first_user <= user) - 1]
    }
}

//! Who is attached, under which name and number, and who is keeping up. Time is an argument.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use csiloop_proto::limits;
use csiloop_proto::v1::{self, UserState, hello::Number};
use tonic::Status;

/// A user that is not served is probed soon at first, and less often the longer it stays silent.
const PROBE_PAUSES: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(500));

const LONGEST_BAN: Duration = Duration::from_secs(30);

/// For this long after a base station's start, the UEs of its predecessor can claim their numbers back.
const RETURN_TIME: Duration = Duration::from_secs(30);

/// The attached UEs. `Stream` is whatever ends a UE's call.
pub(crate) struct Roster<Stream> {
    entries: BTreeMap<u32, Entry<Stream>>,
    /// The user numbers are those below this.
    pub capacity: usize,
    origin: Instant,
}

struct Entry<Stream> {
    name: String,
    ticket: u64,
    stream: Stream,
    /// Whether it has the number that it asked for.
    chose_number: bool,
    /// `None` while the cell serves it.
    idle: Option<Idle>,
    /// Its misses in close succession, and when it was first probed after the last.
    strikes: Option<(u32, Instant)>,
}

struct Idle {
    state: UserState,
    since: Instant,
    next_probe: Instant,
    /// For a user that is too slow: the time in which it has to return a probe.
    patience: Option<Duration>,
}

impl Idle {
    fn new(state: UserState, since: Instant) -> Self {
        Self { state, since, next_probe: since, patience: None }
    }
}

impl<Stream> Roster<Stream> {
    pub fn new(now: Instant) -> Self {
        Self { entries: BTreeMap::new(), capacity: limits::USERS, origin: now }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The number that a UE would get, and the namesake that it would replace. A UE that has that
    /// number now has to give it up.
    pub fn admit(&self, hello: &v1::Hello, now: Instant) -> Result<(u32, Option<u32>), Status> {
        limits::check_name(&hello.name)?;
        let namesake = self.entries.iter().find(|(_, entry)| entry.name == hello.name).map(|(&user, _)| user);
        if namesake.is_some() && hello.keep_namesake {
            return Err(Status::already_exists(format!(
                "another UE is named {:?}: give each its own --name",
                hello.name
            )));
        }
        let is_free = |user: &u32| {
            (*user as usize) < self.capacity && (!self.entries.contains_key(user) || namesake == Some(*user))
        };
        let is_on_loan = |user: &u32| {
            now < self.origin + RETURN_TIME && self.entries.get(user).is_some_and(|entry| !entry.chose_number)
        };
        let user = match hello.number {
            Some(Number::RequiredUser(user)) if is_free(&user) => Some(user),
            Some(Number::RequiredUser(user)) if self.entries.contains_key(&user) => {
                return Err(Status::already_exists(format!(
                    "user number {user} is taken: give another --first-user, or none"
                )));
            }
            Some(Number::RequiredUser(_)) => None,
            Some(Number::PreferredUser(user))
                if namesake.is_none() && (is_free(&user) || is_on_loan(&user)) =>
            {
                Some(user)
            }
            _ => namesake.into_iter().chain(0..self.capacity as u32).find(is_free),
        };
        let full = || {
            Status::resource_exhausted(format!(
                "the cell has room for {} users, numbered from 0, and none for this one",
                self.capacity
            ))
        };
        Ok((user.ok_or_else(full)?, namesake))
    }

    pub fn insert(&mut self, listener: v1::Listener, hello: v1::Hello, stream: Stream, now: Instant) {
        let v1::Listener { user, ticket } = listener;
        let chose_number =
            [Number::RequiredUser(user), Number::PreferredUser(user)].map(Some).contains(&hello.number);
        let idle = Some(Idle::new(UserState::Waiting, now));
        self.entries
            .insert(user, Entry { name: hello.name, ticket, stream, chose_number, idle, strikes: None });
    }

    pub fn remove(&mut self, user: u32) -> Option<(String, Stream)> {
        self.entries.remove(&user).map(|entry| (entry.name, entry.stream))
    }

    /// Whether this is the current attachment of its user, and not one that was replaced.
    pub fn holds(&self, listener: v1::Listener) -> bool {
        self.entries.get(&listener.user).is_some_and(|entry| entry.ticket == listener.ticket)
    }

    pub fn users(&self) -> Vec<u32> {
        self.entries.keys().copied().collect()
    }

    pub fn stream(&self, user: u32) -> Option<&Stream> {
        self.entries.get(&user).map(|entry| &entry.stream)
    }

    pub fn name(&self, user: u32) -> &str {
        self.entries.get(&user).map_or("", |entry| &entry.name)
    }

    /// The cell does not serve the user until it returns a probe in time.
    pub fn set_aside(&mut self, user: u32, now: Instant) {
        if let Some(entry) = self.entries.get_mut(&user) {
            entry.idle = Some(Idle::new(UserState::Waiting, now));
        }
    }

    /// The same after a missed deadline. A UE that returns probes and misses the rest would cost the
    /// cell a deadline in every block, so each further miss keeps it out for longer.
    pub fn missed(&mut self, user: u32, now: Instant, deadline: Duration) {
        if let Some(entry) = self.entries.get_mut(&user) {
            let recent = entry.strikes.filter(|(_, probed)| now < *probed + 4 * deadline);
            let strikes = recent.map_or(0, |(strikes, _)| strikes + 1);
            let back = now
                + if strikes == 0 {
                    Duration::ZERO
                } else {
                    (deadline * (4 << strikes.min(8))).min(LONGEST_BAN)
                };
            entry.strikes = Some((strikes, back));
            entry.idle = Some(Idle::new(UserState::Missed, back));
        }
    }

    /// The user is probed from `back` on, and served once it returns a probe within `patience`.
    pub fn too_slow(&mut self, user: u32, back: Instant, patience: Duration) {
        if let Some(entry) = self.entries.get_mut(&user) {
            entry.idle = Some(Idle { patience: Some(patience), ..Idle::new(UserState::Missed, back) });
        }
    }

    /// Holds those users to the deadline alone again. Returns whether there were any.
    pub fn forgive_slowness(&mut self, now: Instant) -> bool {
        let idle = self.entries.values_mut().filter_map(|entry| entry.idle.as_mut());
        idle.filter(|idle| idle.patience.is_some())
            .map(|idle| *idle = Idle::new(UserState::Waiting, now))
            .count()
            > 0
    }

    pub fn next_probe(&self) -> Option<Instant> {
        self.entries.values().filter_map(|entry| Some(entry.idle.as_ref()?.next_probe)).min()
    }

    /// The probe that is due, if any. Its id is its time.
    pub fn probe(&mut self, now: Instant, block: u64) -> Option<v1::ProbeBurst> {
        let mut listeners = Vec::new();
        for (&user, entry) in &mut self.entries {
            if let Some(idle) = entry.idle.as_mut().filter(|idle| idle.next_probe <= now) {
                idle.next_probe = now + ((now - idle.since) / 2).clamp(PROBE_PAUSES.0, PROBE_PAUSES.1);
                listeners.push(v1::Listener { user, ticket: entry.ticket });
            }
        }
        let probe = Some(v1::Probe { id: self.mark(now), block, switched_off: false });
        (!listeners.is_empty()).then_some(v1::ProbeBurst { probe, listeners })
    }

    /// Takes a returned probe. If it shows that the user has caught up, gives the state that it was in.
    pub fn probe_returned(
        &mut self,
        user: u32,
        id: u64,
        now: Instant,
        deadline: Duration,
    ) -> Option<UserState> {
        let age = Duration::from_micros(self.mark(now).checked_sub(id)?);
        let in_time = |idle: &mut Idle| age <= idle.patience.unwrap_or(deadline).min(deadline);
        self.entries.get_mut(&user)?.idle.take_if(in_time).map(|idle| idle.state)
    }

    /// Never 0, which is the id of the cell's roll calls.
    fn mark(&self, now: Instant) -> u64 {
        (now - self.origin).as_micros() as u64 + 1
    }

    /// One entry per attached UE, named: from `served`, which ascends by user, or else its standing here.
    pub fn complete(&self, served: Vec<v1::UserReport>) -> Vec<v1::UserReport> {
        let mut served: BTreeMap<u32, v1::UserReport> =
            served.into_iter().map(|report| (report.user, report)).collect();
        let report = |(&user, entry): (&u32, &Entry<Stream>)| {
            let idle = |state: UserState| v1::UserReport { user, state: state.into(), ..Default::default() };
            let report = match &entry.idle {
                Some(Idle { state, patience: Some(_), .. }) => {
                    v1::UserReport { trouble: "too-slow".to_owned(), ..idle(*state) }
                }
                Some(standing) => idle(standing.state),
                None => served.remove(&user).unwrap_or_else(|| idle(UserState::Waiting)),
            };
            v1::UserReport { name: entry.name.clone(), ..report }
        };
        self.entries.iter().map(report).collect()
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn attach(
        roster: &mut Roster<()>,
        name: &str,
        number: Option<Number>,
        keep_namesake: bool,
    ) -> Result<u32, Code> {
        let hello = v1::Hello { name: name.to_owned(), number, keep_namesake, ..Default::default() };
        let (user, namesake) = roster.admit(&hello, roster.origin).map_err(|status| status.code())?;
        namesake.and_then(|namesake| roster.remove(namesake));
        roster.insert(v1::Listener { user, ticket: 1 }, hello, (), roster.origin);
        Ok(user)
    }

    #[test]
    fn numbers_are_the_lowest_free_and_a_name_keeps_its_own() {
        let mut roster = Roster::new(Instant::now());
        roster.capacity = 4;
        assert_eq!(attach(&mut roster, "a", Some(Number::RequiredUser(2)), false), Ok(2));
        assert_eq!(attach(&mut roster, "b", Some(Number::RequiredUser(2)), false), Err(Code::AlreadyExists));
        assert_eq!(attach(&mut roster, "b", Some(Number::PreferredUser(2)), false), Ok(0));
        assert_eq!(attach(&mut roster, "a", None, true), Err(Code::AlreadyExists));
        assert_eq!(attach(&mut roster, "a", None, false), Ok(2));
        assert_eq!(attach(&mut roster, "c", Some(Number::PreferredUser(3)), false), Ok(3));
        assert_eq!(
            attach(&mut roster, "d", Some(Number::RequiredUser(4)), false),
            Err(Code::ResourceExhausted)
        );
        assert_eq!(attach(&mut roster, "d", None, false), Ok(1));
        assert_eq!(attach(&mut roster, "e", None, false), Err(Code::ResourceExhausted));
        assert_eq!(attach(&mut roster, "line\nbreak", None, false), Err(Code::InvalidArgument));
    }

    #[test]
    fn survivors_of_a_restart_take_their_numbers_back_from_a_newcomer() {
        let mut roster = Roster::new(Instant::now());
        assert_eq!(attach(&mut roster, "new", None, false), Ok(0));
        for (survivor, moved_to) in [(0, 1), (1, 2)] {
            let claim = Some(Number::PreferredUser(survivor));
            assert_eq!(attach(&mut roster, &survivor.to_string(), claim, false), Ok(survivor));
            assert_eq!(attach(&mut roster, "new", claim, false), Ok(moved_to));
        }
        let late =
            v1::Hello { name: "late".into(), number: Some(Number::PreferredUser(2)), ..Default::default() };
        assert_eq!(roster.admit(&late, roster.origin + RETURN_TIME).unwrap(), (3, None));
    }

    #[test]
    fn a_ue_that_keeps_missing_is_kept_out_longer_each_time() {
        let (mut now, deadline) = (Instant::now(), Duration::from_millis(500));
        let mut roster = Roster::new(now);
        attach(&mut roster, "a", None, false).unwrap();
        for (served_for, expected) in [(0, 0), (1, 4), (1, 8), (1, 16), (1, 30), (60, 0)] {
            now += Duration::from_secs(served_for);
            roster.missed(0, now, deadline);
            assert_eq!(roster.next_probe(), Some(now + Duration::from_secs(expected)));
            now += Duration::from_secs(expected);
        }
    }

    #[test]
    fn only_a_probe_returned_in_time_ends_the_wait() {
        let (start, second) = (Instant::now(), Duration::from_secs(1));
        let mut roster = Roster::new(start);
        attach(&mut roster, "a", None, false).unwrap();
        let first = roster.probe(start, 0).unwrap().probe.unwrap().id;
        assert_eq!(roster.probe(start, 0), None);
        assert_eq!(roster.probe_returned(0, first, start + second, second / 2), None);
        let later = roster.probe(start + second, 0).unwrap().probe.unwrap().id;
        assert_eq!(
            roster.probe_returned(0, later, start + second * 5 / 4, second / 2),
            Some(UserState::Waiting)
        );
        assert_eq!(roster.next_probe(), None);
    }
}

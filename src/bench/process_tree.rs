//! The descendants of a session leader, found through `/proc`, and what they use together.
//!
//! A process is a member if it is in the leader's session, or had a member as its parent when it
//! was first seen. Where there is no `/proc`, only the leader's process group is known.

use std::time::Duration;

use libc::pid_t;
use rustc_hash::FxHashSet;

pub struct ProcessTree {
    leader: pid_t,
    members: FxHashSet<pid_t>,
    /// Remembered so that a refresh reads only the members and the processes that are new.
    unrelated: FxHashSet<pid_t>,
    pub peak_bytes: u64,
    pub cpu: Duration,
}

struct Stat {
    id: pid_t,
    parent: pid_t,
    session: pid_t,
    /// CPU time in clock ticks, with that of the children that it has waited for.
    ticks: u64,
    resident_pages: u64,
}

impl ProcessTree {
    pub fn new(leader: pid_t) -> ProcessTree {
        let (members, unrelated) = Default::default();
        ProcessTree { leader, members, unrelated, peak_bytes: 0, cpu: Duration::ZERO }
    }

    /// Brings the members and their use of time and memory up to date.
    pub fn refresh(&mut self) {
        let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
        let alive: FxHashSet<pid_t> =
            entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        self.members.retain(|id| alive.contains(id));
        self.unrelated.retain(|id| alive.contains(id));
        let mut undecided: Vec<Stat> =
            alive.difference(&self.unrelated).filter_map(|&id| Stat::read(id)).collect();
        let (mut ticks, mut pages) = (0, 0);
        // Each new member can make members of its children, so search again after every find.
        while let Some(index) = undecided.iter().position(|stat| self.has(stat)) {
            let stat = undecided.swap_remove(index);
            self.members.insert(stat.id);
            (ticks, pages) = (ticks + stat.ticks, pages + stat.resident_pages);
        }
        self.unrelated.extend(undecided.iter().map(|stat| stat.id));
        // SAFETY: `sysconf` only reads a system setting.
        let setting = |name| unsafe { libc::sysconf(name) }.max(1) as u64;
        self.peak_bytes = self.peak_bytes.max(pages * setting(libc::_SC_PAGESIZE));
        self.cpu = self.cpu.max(Duration::from_millis(ticks * 1000 / setting(libc::_SC_CLK_TCK)));
    }

    fn has(&self, stat: &Stat) -> bool {
        stat.session == self.leader
            || [stat.id, stat.parent].iter().any(|id| self.members.contains(id))
    }

    /// Stops the members first, so that none can start another unseen, and then kills them.
    pub fn kill(&mut self) {
        let mut stopped = FxHashSet::default();
        loop {
            self.signal(libc::SIGSTOP, &stopped);
            self.refresh();
            if self.members.is_subset(&stopped) {
                return self.signal(libc::SIGKILL, &self.members);
            }
            stopped.clone_from(&self.members);
        }
    }

    fn signal(&self, signal: libc::c_int, members: &FxHashSet<pid_t>) {
        // The negative id stands for the whole process group.
        for &target in members.iter().chain([&-self.leader]) {
            // SAFETY: `kill` touches no memory. It fails only for a process that is gone or not
            // ours.
            unsafe { libc::kill(target, signal) };
        }
    }
}

impl Stat {
    fn read(id: pid_t) -> Option<Stat> {
        let bytes = std::fs::read(format!("/proc/{id}/stat")).ok()?;
        let text = String::from_utf8_lossy(&bytes);
        // The second field is the program's name in parentheses, and may hold anything.
        let fields: Vec<&str> = text.rsplit_once(')')?.1.split_whitespace().collect();
        let field = |number: usize| fields.get(number - 3)?.parse::<u64>().ok();
        Some(Stat {
            id,
            parent: field(4)? as pid_t,
            session: field(6)? as pid_t,
            ticks: (14..=17).filter_map(field).sum(),
            resident_pages: field(24)?,
        })
    }
}

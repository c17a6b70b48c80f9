//! Making column names unique, by numbering those that repeat: `name`, `name_2` and so on.

use std::collections::{HashMap, HashSet};

pub struct UniqueNames {
    taken: HashSet<String>,
    given_out: HashSet<String>,
    /// The last number put after each name.
    numbers: HashMap<String, u64>,
}

impl UniqueNames {
    /// None of these is given out, other than to the first caller of `take_reserved`.
    pub fn reserving<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let taken = names.map(str::to_owned).collect();
        Self { taken, given_out: HashSet::new(), numbers: HashMap::new() }
    }

    /// A reserved name itself the first time, and then `name_2`, `name_3` and so on.
    pub fn take_reserved(&mut self, name: &str) -> String {
        if self.given_out.insert(name.to_owned()) { name.to_owned() } else { self.fresh(name) }
    }

    /// `name` if it is free, and otherwise numbered.
    pub fn fresh(&mut self, name: &str) -> String {
        let mut candidate = name.to_owned();
        while !self.taken.insert(candidate.clone()) {
            let number = self.numbers.entry(name.to_owned()).or_insert(1);
            *number += 1;
            candidate = format!("{name}_{number}");
        }
        candidate
    }
}

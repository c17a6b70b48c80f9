//! The objects, the endless sequence of their reports, and the answers that follow from those.

use std::f64::consts::TAU;
use std::ops::Range;

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::geometry::Rect;

pub const SPACE_SIDE: f64 = 1000.0;
pub const TOP_SPEED: f64 = 3.0;
/// The time between an object's reports, and the furthest that a window looks ahead.
pub const INTERVAL: f64 = 120.0;
const WINDOW_SIDE: f64 = 50.0;

/// Far more than any order of doing the sums can move a position.
pub const ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Report {
    /// An engine whose keys are bytes stores this big-endian.
    pub key: u64,
    pub time: f64,
    pub position: [f64; 2],
    pub velocity: [f64; 2],
}

#[derive(Clone, Copy)]
pub struct Window {
    pub area: Rect,
    pub time: f64,
    /// No object's last report is older. This spares the peers from keeping count.
    pub oldest_report_time: f64,
}

/// An object in a window, and where it is at the window's time.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub key: u64,
    pub at: [f64; 2],
}

impl Report {
    #[inline]
    pub fn position_at(&self, time: f64) -> [f64; 2] {
        [0, 1].map(|axis| self.position[axis] + self.velocity[axis] * (time - self.time))
    }

    #[inline]
    pub fn sighting(&self, window: &Window) -> Option<Sighting> {
        let at = self.position_at(window.time);
        window.area.holds(at).then_some(Sighting { key: self.key, at })
    }
}

/// The objects report in turn, evenly over each interval. A report is known by its number.
pub struct Fleet {
    /// In the order of their turns, which is not that of their keys.
    objects: Vec<Object>,
    turn_of_key: Vec<usize>,
}

/// It changes between two velocities at each report. If it has left the space by then, it comes in
/// again at the opposite side, so that the objects stay evenly spread.
struct Object {
    key: u64,
    start: [f64; 2],
    velocities: [[f64; 2]; 2],
}

impl Fleet {
    pub fn random(count: u32, rng: &mut Rng) -> Self {
        let mut keys = Vec::from_iter(0..u64::from(count));
        rng.shuffle(&mut keys);
        let mut turn_of_key = vec![0; keys.len()];
        keys.iter().enumerate().for_each(|(turn, key)| turn_of_key[*key as usize] = turn);
        let object = |key| Object {
            key,
            start: [(); 2].map(|()| rng.f64() * SPACE_SIDE),
            velocities: [(); 2].map(|()| {
                let (speed, (sin, cos)) = (rng.f64() * TOP_SPEED, (rng.f64() * TAU).sin_cos());
                [speed * cos, speed * sin]
            }),
        };
        Self { objects: keys.into_iter().map(object).collect(), turn_of_key }
    }

    /// The number of objects, and so of reports in an interval.
    pub fn size(&self) -> u64 {
        self.objects.len() as u64
    }

    pub fn reports(&self, numbers: Range<u64>) -> impl Iterator<Item = Report> {
        numbers.map(|number| self.report(number))
    }

    /// Each object's last report, once `made` reports have been made.
    pub fn last_reports(&self, made: u64) -> Vec<Report> {
        self.reports(made - self.size()..made).collect()
    }

    /// A square anywhere in the space, up to an interval after `made` reports.
    pub fn window(&self, made: u64, rng: &mut Rng) -> Window {
        let min = [(); 2].map(|()| rng.f64() * (SPACE_SIDE - WINDOW_SIDE));
        let area = Rect { min, max: min.map(|at| at + WINDOW_SIDE) };
        let now = self.everything(made);
        Window { area, time: now.time + rng.f64() * INTERVAL, ..now }
    }

    /// A window that holds every object.
    pub fn everything(&self, made: u64) -> Window {
        Window {
            area: Rect { min: [-SPACE_SIDE; 2], max: [2.0 * SPACE_SIDE; 2] },
            time: self.time_of(made),
            oldest_report_time: self.time_of(made - self.size()),
        }
    }

    /// Checks an answer that had to see the reports before `racing`, and may have seen any of those.
    pub fn check(&self, window: &Window, found: &[Sighting], racing: Range<u64>) -> Result<()> {
        let mut by_turn = Vec::new();
        for Sighting { key, at } in found {
            ensure!(*key < self.size(), "wrong answers: there is no object {key}");
            by_turn.push((self.turn_of_key[*key as usize], *at));
        }
        by_turn.sort_unstable_by_key(|(turn, _)| *turn);
        let mut by_turn = by_turn.into_iter().peekable();

        for (turn, object) in self.objects.iter().enumerate() {
            let got = by_turn.next_if(|(found, _)| *found == turn).map(|(_, at)| at);
            let agrees = |number| match (self.report(number).sighting(window), got) {
                (Some(expected), Some(at)) => Rect::round(expected.at, [ROUNDING; 2]).holds(at),
                (expected, got) => expected.is_none() && got.is_none(),
            };
            let last_settled = racing.start - 1 - (racing.start - 1 - turn as u64) % self.size();
            let is_right = (last_settled..racing.end).step_by(self.objects.len()).any(agrees);
            ensure!(is_right, "wrong answers: object {} is given as {got:?}", object.key);
        }
        ensure!(by_turn.next().is_none(), "wrong answers: an object was found twice");
        Ok(())
    }

    fn time_of(&self, number: u64) -> f64 {
        number as f64 * INTERVAL / self.size() as f64
    }

    fn report(&self, number: u64) -> Report {
        let Object { key, start, velocities } = self.objects[(number % self.size()) as usize];
        let legs = number / self.size();
        let times = [legs.div_ceil(2), legs / 2].map(|legs| legs as f64 * INTERVAL);
        let position = [0, 1].map(|axis| {
            let at = start[axis] + velocities[0][axis] * times[0] + velocities[1][axis] * times[1];
            at - (at / SPACE_SIDE).floor() * SPACE_SIDE
        });
        Report {
            key,
            time: self.time_of(number),
            position,
            velocity: velocities[legs as usize % 2],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn check_allows_a_racing_report_either_way_and_nothing_else() {
        let fleet = Fleet::random(1000, &mut Rng::with_seed(1));
        let window = fleet.everything(2500);
        let answer = |made| -> Vec<_> {
            fleet.last_reports(made).iter().filter_map(|report| report.sighting(&window)).collect()
        };
        let passes = |found: &[Sighting]| fleet.check(&window, found, 2500..2600).is_ok();
        assert!(passes(&answer(2500)) && passes(&answer(2550)) && passes(&answer(2600)));
        assert!(!passes(&answer(2499)), "a settled report was lost");
        assert!(!passes(&answer(2601)), "a report was seen before it was made");
        assert!(!passes(&answer(2500)[1..]), "an object is missing");
        assert!(
            !passes(&[&answer(2500)[..], &answer(2500)[..1]].concat()),
            "an object is repeated"
        );
    }
}

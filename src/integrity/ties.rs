//! Which targets the measurements that fit have tied together.
//!
//! Two robots that confirm each other can still be wrong together, so only a chain from end to end vouches for a channel.

use std::collections::BTreeSet;

use crate::history::Target;

#[derive(Debug, Default)]
pub struct Ties(Vec<BTreeSet<Target>>);

impl Ties {
    pub fn join(&mut self, ends: [Target; 2]) {
        let mut touched: Vec<_> =
            self.0.extract_if(.., |set| ends.iter().any(|it| set.contains(it))).collect();
        touched.sort_by_key(BTreeSet::len);
        let mut joined = touched.pop().unwrap_or_default();
        joined.extend(touched.into_iter().flatten().chain(ends));
        self.0.push(joined);
    }

    pub fn are_joined(&self, ends: [Target; 2]) -> bool {
        self.0.iter().any(|set| ends.iter().all(|it| set.contains(it)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_pairs_are_joined_only_by_a_measurement_between_them() {
        let (mut ties, pair) = (Ties::default(), |robots: [usize; 2]| robots.map(Target::Robot));
        [[0, 1], [2, 3]].into_iter().for_each(|it| ties.join(pair(it)));
        assert!(ties.are_joined(pair([3, 2])) && !ties.are_joined(pair([0, 3])));
        ties.join(pair([1, 2]));
        assert!(ties.are_joined(pair([0, 3])) && !ties.are_joined(pair([0, 4])));
    }
}

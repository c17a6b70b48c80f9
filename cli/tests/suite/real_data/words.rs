//! Real keys, with shared prefixes.

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;

use super::data;
use crate::support::{Sandbox, text};

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn the_dictionary_comes_back_in_order() {
    let (sandbox, dictionary) =
        (Sandbox::new(), fs::read_to_string(data("keys/cmudict.dict")).unwrap());
    let entries: Vec<_> = dictionary.lines().map(|line| line.split_once(' ').unwrap()).collect();
    let mut file = csv::Writer::from_path(sandbox.path("in.csv")).unwrap();
    for (word, sounds) in [("word", "sounds")].iter().chain(&entries) {
        file.write_record([word, sounds]).unwrap();
    }
    file.flush().unwrap();
    sandbox.run("import db t in.csv --key word --cache 1MiB").ok();
    sandbox.run("check db --cache 1MiB").ok();

    let sorted: BTreeMap<_, _> = entries.iter().copied().collect();
    let rows = sandbox.run("scan db t --cache 1MiB").rows();
    let found = rows.iter().map(|row| (text(&row["key"]), text(&row["properties"]["sounds"])));
    assert!(found.eq(sorted.clone()));
    assert!(sandbox.run("scan db t --cache 1MiB --reverse").keys().iter().eq(sorted.keys().rev()));

    let mut rng = Rng::with_seed(1);
    for _ in 0..50 {
        let prefix: String =
            rng.choice(&entries).unwrap().0.chars().take(rng.usize(2..6)).collect();
        let words = sorted.keys().filter(|word| word.starts_with(&prefix));
        let scan = format!("scan db t --cache 1MiB --prefix {prefix}");
        assert!(sandbox.run(&scan).keys().iter().eq(words.clone()), "{scan}");
        assert!(sandbox.run(&format!("{scan} --reverse")).keys().iter().eq(words.rev()), "{scan}");
    }
}
